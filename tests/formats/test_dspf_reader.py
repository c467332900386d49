import random

import pytest
from spice_reading import read_network, summarise
from test_spef_reader import near, values

from rprbt_cli.errors import InputError

DSPF = r"""*|DSPF 1.3
*|DESIGN "amp"
*|DELIMITER #
.SUBCKT amp in out VSS
*|GROUND_NET VSS
*|NET in 0.006PF
*|P (in I 0.5PF 0 0)
*|I (m\(1\)#g m\(1\) g I
*+ 0.7PF 1 1)
*|I (Rb#p Rb p B)
*|S (in#1 1 2)
R1 in in#1 10 $metal1 $W=0.5
R2 IN#1 stray 20
L1 stray m\(1\)#g 1n
R3 stray Rb#p 5
C1 in#1 vss 2FF
C2 in#1 out#1 1FF
*|NET out 0.007PF
*|P (out O)
*|I (m\(1\)#d m\(1\) d O) (Rb#n Rb n B)
R4 out out#1 30
L2 out#1 m\(1\)#d 4n
R5 out#1 Rb#n 5
C3 out#1 in#1 3FF
C4 out#1 VSS 3FF
K1 L1 L2 0.25
* Instance Section
Rb Rb#p Rb#n 1k
Cload Rb#n VSS 1p
M1 m\(1\)#d m\(1\)#g VSS VSS nch
.ENDS
"""


@pytest.fixture
def path(tmp_path):
    def write(text=DSPF):
        (tmp_path / "amp.dspf").write_text(text)
        return str(tmp_path / "amp.dspf")

    return write


def test_the_ports_are_the_top_and_instance_pins(path):
    network = read_network(path(), nets=["in"])

    assert network.port_names == ("in", "m(1)#g", "Rb#p")
    assert values(network, "resistors") == near({"in in#1": 10, "in#1 stray": 20, "Rb#p stray": 5})
    assert values(network, "capacitors") == near({"0 in#1": 6e-15})
    assert len(network.circuit.couplings) == 0
    notices = "\n".join(network.warnings)
    assert "VSS is read as node 0" in notices and "grounded" in notices and "1 K card" in notices


def test_each_card_counts_once_and_devices_do_not(path):
    network = read_network(path(), nets=["in", "out"])

    assert values(network, "capacitors") == near({"0 in#1": 2, "in#1 out#1": 4, "0 out#1": 3}, 1e-15)
    assert sorted(network.circuit.resistors.value) == [5, 5, 10, 20, 30]
    assert network.circuit.couplings.value.tolist() == [0.25]


def test_a_designed_resistor_is_told_without_the_heading(path):
    network = read_network(path(DSPF.replace("* Instance Section", "")), nets=["in", "out"])

    assert sorted(network.circuit.resistors.value) == [5, 5, 10, 20, 30]


def test_the_summary_counts_nets_and_checks_totals(path):
    summary = summarise(path())

    assert [summary[key] for key in ("format", "nets", "pins", "devices", "nets_off_total")] == ["dspf", 2, 6, 3, 0]
    assert summarise(path(DSPF.replace("0.007PF", "0.008PF")))["nets_off_total"] == 1


@pytest.mark.parametrize(
    "old, new, cause",
    [
        ("*|NET in 0.006PF", "", ":7: .*before any"),
        ("*|NET out", "*|NET in", ":18: .*already given"),
        ("(out O)", "(out O", ":19: .*in brackets"),
        ("0.007PF", "much", ":18: .*not a capacitance"),
        ("out#1 30", "out#1 -30", ":21: .*negative"),
        ("L1 L2", "L1 L7", ":26: .*inductors"),
        ("0.25", "1.25", ":26: "),
    ],
)
def test_a_fault_is_named_with_its_line(path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read_network(path(DSPF.replace(old, new)), nets=["in", "out"])


def test_a_damaged_file_is_read_or_refused(path):
    draw = random.Random(3)
    words = DSPF.replace("\n", " \n ").split(" ")
    refused = 0
    for _ in range(300):
        damaged = list(words)
        damaged[draw.randrange(len(words))] = draw.choice([*words, "", "0", "("])
        try:
            assert len(read_network(path(" ".join(damaged)), nets=["in", "out"]).ports) >= 3
        except InputError:
            refused += 1
    assert 0 < refused < 300
