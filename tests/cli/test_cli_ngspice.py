"""The written subcircuit takes the original's place in ngspice."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from commandline import PATIENCE, ROOT, line
from numpy.testing import assert_allclose

COIL = """* a coil that never touches node 0, with awkward pin names
.subckt coil p<1> 2 sub
{}.ends
""".format(
    "".join(
        f"R{k} {a} m{k} 0.1\nL{k} m{k} {b} 50p\nC{k} {b} s{k} 4f\nRs{k} s{k} sub 2k\n"
        for k, a, b in ((k, f"t{k}" if k else "p<1>", f"t{k + 1}" if k < 39 else "2") for k in range(40))
    )
)
BUS = "* two low-loss lines that start with an inductor\n.subckt bus a0 a80 b0 b80\n{}.ends\n".format(
    "".join(
        "".join(
            f"R{w}{k} {w}{k} m{w}{k} 0.05\nL{w}{k} m{w}{k} {w}{k + 1} 40p\nC{w}{k} {w}{k + 1} 0 16f\n" for w in "ab"
        )
        + f"K{k} La{k} Lb{k} 0.3\nCab{k} a{k + 1} b{k + 1} 4f\n"
        for k in range(80)
    )
)
CASES = {
    "bus": (BUS, 4),
    "ladder1": ((ROOT / "netlists/ladder1.sp").read_text(), 2),
    "ladder2": ((ROOT / "netlists/ladder2.sp").read_text(), 2),
    "package": ((ROOT / "netlists/package.sp").read_text(), 4),
    "line": (line(), 2),
    "coil": (COIL, 3),
    "shielded": (line(name="shielded").replace(" 0 20f", " common 20f") + ".global common\n", 2),
}


def simulate(ngspice, library, name, pins, call=""):
    """Drive the first pin through 50 ohms and load the others, all on top of a common voltage that moves too."""
    probes = " ".join(f"v(p{k})" for k in range(pins))
    loads = "".join(f"Rload{k} p{k} common 50\n" for k in range(1, pins))
    Path("bench.cir").write_text(
        f"""bench
.include {library}
Vcommon common 0 dc 0.3 ac 0.2 sin(0.3 0.2 400meg)
Vdrive drive common dc 0.5 ac 1 pulse(0.5 1.5 0.2n 0.3n 0.3n 1n 10n)
Rdrive drive p0 50
{loads}Xdut {" ".join(f"p{k}" for k in range(pins))} {name} {call}
.global x1 port1
Vcrystal x1 0 1
Vport port1 0 1
.options reltol=1e-5
.control
set wr_singlescale
set numdgt=12
op
wrdata op.txt {probes}
ac dec 8 10k 10g
wrdata ac.txt {probes}
tran 5p 3n 0 2p
linearize
wrdata tran.txt {probes}
quit
.endc
.end
"""
    )
    run = subprocess.run([ngspice, "-b", "-n", "bench.cir"], capture_output=True, text=True, timeout=PATIENCE)
    log = run.stdout + run.stderr
    assert run.returncode == 0 and not re.search("(?i)warning|error|singular|gmin|too small", log), log
    return [np.loadtxt(f"{analysis}.txt", ndmin=2)[:, 1:] for analysis in ("op", "ac", "tran")]


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("ladder1", "--path are"),
        ("ladder2", "--path gare"),
        ("ladder2", "--form y"),
        ("bus", ""),
        ("package", ""),
        ("package", "--form h"),
        ("line", "--method rprbt"),
        ("line", "--style rlc"),
        ("shielded", ""),
        ("coil", "--method band"),
        ("coil", "--method rprbt"),
    ],
)
def test_op_ac_and_tran_agree(cli, ngspice, name, flags):
    text, pins = CASES[name]
    Path("original.sp").write_text(text)
    result = cli("reduce", "original.sp", "-o", "reduced.sp", *flags.split())
    assert result.exit_code == 0 and "fewer" in result.stderr, result.stderr
    header = re.compile(rf"(?m)^\.subckt {name} .*$")
    assert header.search(Path("reduced.sp").read_text())[0] == header.search(text)[0]

    before, after = (simulate(ngspice, library, name, pins) for library in ("original.sp", "reduced.sp"))

    for original, reduced, tolerance in zip(before, after, (1e-9, 1e-3, 2e-3), strict=True):
        assert np.abs(original).max() > 0.01
        assert_allclose(reduced, original, rtol=0, atol=tolerance)


@pytest.mark.parametrize("form", "zy")
def test_parallel_copies_of_a_model_act_as_those_of_the_original(cli, ngspice, form):
    text, pins = CASES["line"]
    Path("original.sp").write_text(text)
    assert cli("reduce", "original.sp", "-o", "reduced.sp", "--form", form, "--method", "band").exit_code == 0

    before, after = (simulate(ngspice, library, "line", pins, "m=4") for library in ("original.sp", "reduced.sp"))

    for original, reduced, tolerance in zip(before, after, (1e-9, 1e-3, 2e-3), strict=True):
        assert_allclose(reduced, original, rtol=0, atol=tolerance)
