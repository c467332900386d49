"""However a valid file is damaged, a command ends with exit code 0, 1 or 2, and leaves no output unless it succeeds."""

import random
import re
from pathlib import Path

import pytest

FLAT = "".join(f"R{j} n{j} m{j} 1.5\nL{j} m{j} n{j + 1} 2n\nC{j} n{j + 1} 0 3pF\n" for j in range(18))
SAMPLES = {
    "library": """* library
.param base=2 half={base/2}
.func twice(x) {2*x}
.global rail
.model metal r (rsh=0.1 tc1=1e-3)
.temp 50
.subckt cell p q params: r=10 l='1n*base'
R1 p n {twice(r)} m=2 ; copies
L1 n q {l} Rser=1m Cpar=1f
L2 q rail 4n
K1 L1 L2
+ {half > 0 ? 0.5 : -0.5}
R2 rail 0 metal l=2u w=1u
.ends cell
.subckt top a b
X1 a m cell r=4k7
X2 m b cell m=2
C1 m 0 c=1p $ load
V1 m k dc 0
C2 k 0 -0.1p
.ends
""",
    "deck": f"""ladder
P1 n0 0 port=1 z0=50
V2 n18 0 dc 0 ac 1 portnum 2 z0 50
{FLAT}K1 L1 L2 L3 0.2
I1 n3 0 pulse(0, 1, 1n)
.ac dec 10 1k 1g
.control
run
.endc
.end
""",
    "devices": """* block
.include 'absent.lib'
.subckt inv in out vdd
M1 out g vdd vdd pch w=1u l=0.1u
R1 in w1 5
R2 w1 g 5
C1 w1 0 1f
E1 e 0 (out,0) 2
.ends
X1 a b vdd inv
.print tran v(b)
""",
    "spef": """*SPEF "IEEE 1481-1998"
*DESIGN "d"
*DIVIDER /
*DELIMITER :
*BUS_DELIMITER [ ]
*T_UNIT 1 NS
*C_UNIT 1 FF
*R_UNIT 1 OHM
*L_UNIT 1 UH
*NAME_MAP
*1 a
*2 u1
*PORTS
a I
*D_NET *1 3.5
*CONN
*P a I
*I *2:A I *L 0.1 *D inv
*CAP
1 *1:1 1:2:3
2 *2:A 1
3 *1:1 b:1 0.5
*RES
1 a *1:1 10
*INDUC
1 *1:1 *2:A 0.001
*END
*D_NET b 0.5 // quiet
*CONN
*I *2:Y O
*CAP
1 *1:1 b:1 0.5
*RES
1 *2:Y b:1 4
*END
""",
    "dspf": """*|DSPF 1.3
*|DELIMITER :
.subckt d a vss
*|GROUND_NET vss
*|NET a 3f
*|P (a I 0 0 0)
*|I (m1:g m1 g I 0 1 1)
*|S (a:1 0 0)
R1 a a:1 10
R2 a:1 m1:g 10
C1 a:1 vss 3f
* Instance Section
M1 vss m1:g vss vss nch
.ends
""",
}
ODD = [
    *"(){}'\"=,;$*+-\\:.\n\0\x1b\u00b5\u00b2\u0130",
    "1e999",
    "nan",
    "-1",
    "0",
    "1e-320",
    "9" * 400,
    "m=",
    "\n.ends\n",
    "\n+",
]


def mutated(text, draw):
    for _ in range(draw.choice([1, 1, 2, 4])):
        pieces = re.findall(draw.choice([r".*\n|.+", r"\S+|\s+", r"(?s)."]), text) or [""]
        at = draw.randrange(len(pieces))
        other = draw.choice(pieces)
        choices = [], [pieces[at]] * 2, [other], [other, pieces[at]], [draw.choice(ODD)], [draw.choice(ODD), pieces[at]]
        pieces[at : at + 1] = draw.choice(choices)
        text = "".join(pieces[: at + 1] if draw.random() < 0.03 else pieces)
    return text


def arguments(sample, draw):
    options = ["--net", "a"] if sample in ("spef", "dspf") and draw.random() < 0.7 else []
    options += draw.choice([[], [], [], ["--repair"], ["--dialect", "hspice"], ["--dialect", "ltspice"]])
    command = draw.choice(
        [
            ["info"],
            ["sweep", "-o", "out.ts", "--points", "3"],
            ["reduce", "-o", "out.sp", "--fmin", "500k", "--fmax", "1M"],
        ]
    )
    return [*command, "in", *options]


@pytest.mark.parametrize("sample", SAMPLES)
def test_a_damaged_file_ends_in_a_result_or_a_message(cli, sample):
    draw = random.Random(sample)
    codes = set()
    for _ in range(40):
        text = mutated(SAMPLES[sample], draw)
        command = arguments(sample, draw)
        Path("in").write_text(text, encoding="utf-8")
        result = cli(*command)
        outputs = list(Path().glob("out.*"))
        assert result.exit_code in (0, 1, 2), (command, text)
        assert result.exit_code == 0 or (result.stderr and not outputs), (command, text)
        assert "\x1b" not in result.stdout + result.stderr, (command, text)
        codes.add(result.exit_code)
        for output in outputs:
            output.unlink()
    assert {0, 2} <= codes
