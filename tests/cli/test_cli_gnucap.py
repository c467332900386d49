"""Projected and eliminated models run in a second simulator, and agree with the original in ngspice."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from commandline import PATIENCE, ROOT, line, line_cards
from numpy.testing import assert_allclose

FLOATING = "* two wires with no path to ground\n.subckt floating a0 a60 b0 b60\n{}.ends\n".format(
    "".join(f"Ra{k} a{k} a{k + 1} 3\nRb{k} b{k} b{k + 1} 2\nC{k} a{k + 1} b{k + 1} 10f\n" for k in range(60))
)
WIRE = f"* a line behind a bond wire\n.subckt wire pad b\nLbond pad a 1n\n{line_cards(40, 0.5)}.ends\n"
CASES = {
    "floating": (FLOATING, 4),
    "ladder2": ((ROOT / "netlists/ladder2.sp").read_text(), 2),
    "line": (line(), 2),
    "package": ((ROOT / "netlists/package.sp").read_text(), 4),
    "wire": (WIRE, 2),
}
TIMES = np.linspace(0, 2e-9, 41)
EXPONENTS = {"f": "e-15", "p": "e-12", "n": "e-9", "u": "e-6", "K": "e3", "Meg": "e6", "G": "e9"}


def bench(library, name, pins):
    """Drive the first pin through 50 ohms, and load the others."""
    loads = "".join(f"Rload{k} p{k} 0 50\n" for k in range(1, pins))
    return (
        f"bench\n.include {library}\nVdrive drive 0 dc 0.5 ac 1 pulse(0.5 1.5 0.2n 0.3n 0.3n 0.8n 10n)\n"
        f"Rdrive drive p0 50\n{loads}Xdut {' '.join(f'p{k}' for k in range(pins))} {name}\n"
    )


def probes(pins, *kinds):
    return " ".join(f"{kind}(p{k})" for k in range(pins) for kind in kinds)


def output(*command):
    run = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    log = run.stdout + run.stderr
    assert run.returncode == 0 and not re.search(r"(?i)warning|error|singular|open circuit|converge|\^ \?", log), log
    return log


def values(op, ac, tran):
    """Drop the first column of each table, and bring the transient to common times."""
    return op[:, 1:], ac[:, 1:], np.array([np.interp(TIMES, tran[:, 0], wave) for wave in tran[:, 1:].T])


def in_ngspice(ngspice, library, name, pins):
    analyses = {"op": "op", "ac": "ac dec 4 10k 10g", "tran": "tran 2p 2n"}
    script = "".join(f"{command}\nwrdata {kind}.txt {probes(pins, 'v')}\n" for kind, command in analyses.items())
    Path("ngspice.cir").write_text(f"{bench(library, name, pins)}.control\nset wr_singlescale\n{script}quit\n.endc\n")
    output(ngspice, "-b", "-n", "ngspice.cir")
    return values(*(np.loadtxt(f"{kind}.txt", ndmin=2) for kind in analyses))


def in_gnucap(gnucap, library, name, pins):
    """Gnucap runs each analysis where it stands, so its .print comes first."""
    Path("gnucap.cir").write_text(
        f"{bench(library, name, pins)}.options numdgt=12\n.print op {probes(pins, 'v')}\n.op\n"
        f".print ac {probes(pins, 'vr', 'vi')}\n.ac dec 4 10k 10g\n"
        f".print tran {probes(pins, 'v')}\n.tran 0 2n 2p\n.end\n"
    )
    tables = re.split(r"(?m)^#.*\n", output(gnucap, "-b", "gnucap.cir"))[1:]
    plain = (re.sub("|".join(EXPONENTS), lambda suffix: EXPONENTS[suffix[0]], table) for table in tables)
    return values(*(np.loadtxt(table.splitlines(), ndmin=2) for table in plain))


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("floating", "--method band"),
        ("floating", "--method eliminate"),
        ("ladder2", "--path gare"),
        ("line", "--method rprbt --form y"),
        ("line", "--method eliminate"),
        ("package", "--method band"),
        ("wire", "--method band --form h"),
        ("wire", "--method eliminate"),
    ],
)
def test_op_ac_and_tran_in_gnucap_are_those_of_the_original_in_ngspice(cli, gnucap, ngspice, name, flags):
    text, pins = CASES[name]
    Path("original.sp").write_text(text)
    result = cli("reduce", "original.sp", "-o", "reduced.sp", *flags.split())
    assert result.exit_code == 0 and "fewer" in result.stderr, result.stderr
    assert bool(re.search(r"(?m)^G", Path("reduced.sp").read_text())) != ("eliminate" in flags)

    before = in_ngspice(ngspice, "original.sp", name, pins)
    after = in_gnucap(gnucap, "reduced.sp", name, pins)

    for original, reduced, tolerance in zip(before, after, (1e-6, 1e-3, 3e-3), strict=True):
        assert np.abs(original).max() > tolerance * 5
        assert_allclose(reduced, original, rtol=0, atol=tolerance)


@pytest.mark.parametrize("name", ["floating", "line"])
def test_a_pole_at_zero_is_written_with_the_capacitance_that_it_stands_for(cli, name):
    """With microfarads there, the round-off in its charge would pass VACASK's tolerance on currents."""
    Path("original.sp").write_text(CASES[name][0])
    assert cli("reduce", "original.sp", "-o", "reduced.sp", "--method", "band").exit_code == 0
    text = Path("reduced.sp").read_text()

    total = sum(float(size) * 1e-15 for size in re.findall(r"(?m)^C.* (\d+)f$", CASES[name][0]))
    largest = max(map(float, re.findall(r"(?m)^C.* (\S+)$", text)))
    gains = [abs(float(gain)) for gain in re.findall(r"(?m)^G\S+ 0 rp_x\d+ .* (\S+)$", text)]
    assert total / 2 < largest < 20 * total and 0 < max(gains) <= 1
