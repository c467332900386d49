"""Simulate the annotated ISCAS-85 c432 deck in ngspice before and after reduction, and compare delays and times.

    python benchmarks/postlayout.py PATH/TO/iscas85_c432_ann.net

The deck's transistor models are not distributed with it, so BSIM3 defaults are used. Its own stimulus switches no
output with them, so seeded random vectors replace it. Its ABSTOL of 1e-18 A lies below round-off, and becomes 1e-15.
"""

import json
import random
import re
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

MODELS = """.model nmos nmos level=8 version=3.3.0 tox=3n vth0=0.3 u0=0.04
.model pmos pmos level=8 version=3.3.0 tox=3n vth0=-0.85 u0=0.02"""
SUPPLY = 1.8
PERIOD = 3e-9
EDGE = 1e-10
VECTORS = 3


def bench(deck: str) -> str:
    draw = random.Random(1)

    def vectors(_: re.Match[str]) -> str:
        levels = [SUPPLY * draw.randint(0, 1) for _ in range(VECTORS + 1)]
        corners = (f"{j * PERIOD:g} {levels[j]} {j * PERIOD + EDGE:g} {levels[j + 1]}" for j in range(VECTORS))
        return f"pwl({' '.join(corners)})"

    deck = re.sub(r"(?m)^\.INCLUDE .*", MODELS, re.sub(r"pulse\(.*\)", vectors, deck))
    return re.sub(r"(?m)^\.tran .*", f".tran 2p {VECTORS * PERIOD:g}", deck.replace("ABSTOL=1e-18", "ABSTOL=1e-15"))


def simulate(folder: Path, name: str) -> tuple[dict[str, NDArray], float]:
    """Return the printed columns, and ngspice's CPU time."""
    started = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    log = subprocess.run(["ngspice", "-b", name], cwd=folder, capture_output=True, text=True, check=True).stdout
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - started
    columns: dict[str, dict[str, float]] = {}
    names: list[str] = []
    for words in filter(None, map(str.split, log.splitlines())):
        if words[0] == "Index":
            names = words[1:]
        elif names and words[0].isdigit() and len(words) == len(names) + 1:
            for column, value in zip(names, words[1:], strict=True):
                columns.setdefault(column, {})[words[0]] = float(value)
    return {column: np.array(list(values.values())) for column, values in columns.items()}, seconds


def delays(columns: dict[str, NDArray]) -> NDArray:
    """Return the time from the middle of the last input edge to each output's crossings of half the supply."""
    time = columns["time"]
    found = []
    for v in (values - SUPPLY / 2 for name, values in columns.items() if name != "time"):
        at = np.flatnonzero(v[:-1] * v[1:] < 0)
        found.append(time[at] + v[at] / (v[at] - v[at + 1]) * (time[at + 1] - time[at]))
    return np.concatenate(found) % PERIOD - EDGE / 2


def main(path: str) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / ".spiceinit").write_text("set num_threads=1\n")
        (folder / "before.net").write_text(bench(Path(path).read_text()))
        command = [sys.executable, "-m", "rprbt_cli", "reduce", "before.net", "-o", "after.net", "--report", "r.json"]
        subprocess.run([*command, "-q"], cwd=folder, check=True)
        cards = json.loads((folder / "r.json").read_text())["cards"]
        (before, slow) = simulate(folder, "before.net")
        (after, fast) = simulate(folder, "after.net")
    old = delays(before)
    new = delays(after)
    print(f"parasitic cards  {cards['before']:,} to {cards['after']:,}")
    print(f"ngspice CPU time {slow:.1f} s to {fast:.1f} s")
    print(f"output edges     {len(old)}, delays of {old.min() * 1e12:.0f} to {old.max() * 1e12:.0f} ps")
    print(f"largest change   {np.abs(new / old - 1).max():.1e} of a delay")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
