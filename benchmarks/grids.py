"""Power grids with their supplies and loads: reduce each deck, and run the original and the result in ngspice.

    python benchmarks/grids.py [pwl] [regulator] [both] [resistive] [large]
    python benchmarks/grids.py --ibm ibmpg1t.spice.gz ibmpg1t.output.gz [--original]

`large` is only reduced and checked. The IBM deck is compared with its published waveforms, and timed beside the
release's reduction at the 20 printed nodes; `--original` also runs it in ngspice, which takes minutes.
"""

import argparse
import gzip
import re
import resource
import subprocess
import tempfile
from pathlib import Path

import beside
import numpy as np

REGULATOR = """.model p pmos level=1 vto=-0.5 kp=60u lambda=0.05 cgso=0.3n
.model n nmos level=1 vto=0.5 kp=200u lambda=0.05
Vin in 0 2.5
Vref ref 0 1.2
Itail tail 0 2m
M1 mirror {sense} tail 0 n w=100u l=0.5u
M2 gate ref tail 0 n w=100u l=0.5u
M3 mirror mirror in in p w=100u l=0.5u
M4 gate mirror in in p w=100u l=0.5u
Mpass out gate in in p w=20m l=0.25u
Cout out 0 2n
Cgate gate 0 50p
.subckt package board a b c d
Ra board ia 40m
La ia a 0.2n
Rb board ib 40m
Lb ib b 0.25n
Rc board ic 40m
Lc ic c 0.2n
Rd board id 40m
Ld id d 0.3n
Kab La Lb 0.2
.ends
Xpackage out {pads} package
"""


def mesh(side, draw, farads):
    """Yield a square mesh of resistors on the nodes g0 …, with a capacitor of about `farads` at each."""
    for k in range(side * side):
        if (k + 1) % side:
            yield f"Rx{k} g{k} g{k + 1} {draw.uniform(0.1, 0.3):.4f}"
        if k + side < side * side:
            yield f"Ry{k} g{k} g{k + side} {draw.uniform(0.1, 0.3):.4f}"
        if farads:
            yield f"C{k} g{k} 0 {farads * draw.uniform(0.5, 1.5):.4g}"


def pads(side, across):
    places = np.linspace(0, side - 1, 2 * across + 1).round().astype(int)[1::2]
    return [f"g{row * side + column}" for row in places for column in places]


def supplies(side, across, henries):
    for j, pad in enumerate(pads(side, across)):
        yield f"V{j} s{j} 0 1.2"
        yield from (f"Rs{j} s{j} t{j} 0.25", f"Ls{j} t{j} {pad} {henries}") if henries else [f"Rs{j} s{j} {pad} 0.25"]


def own_pwl(draw):
    """Twelve random points, at multiples of 50 ps."""
    times = np.sort(draw.choice(np.arange(2, 200), 12, replace=False))
    return f"pwl(0 20u {' '.join(f'{50 * time}p {draw.uniform(0, 400):.1f}u' for time in times)})"


def one_of_24_pulses(draw):
    timing = f"{100 * draw.integers(1, 13)}p 100p 100p 50p {draw.integers(2, 4)}n"
    return f"pulse({draw.uniform(10, 50):.2f}u {draw.uniform(0.5, 2):.3f}m {timing})"


def constant(draw):
    return f"{draw.uniform(10, 500):.2f}u"


def deck(name):
    """Return the text of a grid with 20 printed nodes."""
    side, loads, waveform = {
        "pwl": (45, 2000, own_pwl),
        "regulator": (45, 2000, one_of_24_pulses),
        "both": (45, 2000, own_pwl),
        "resistive": (100, 5000, constant),
        "large": (390, 65_000, one_of_24_pulses),
    }[name]
    draw = np.random.default_rng(1)
    lines = [f"* {name}", *mesh(side, draw, 0 if name == "resistive" else 1e-12)]
    lines += [f"I{k} g{k} 0 {waveform(draw)}" for k in draw.choice(side * side, loads, replace=False)]
    if name in ("regulator", "both"):
        lines.append(REGULATOR.format(sense=f"g{side * (side + 1) // 2}", pads=" ".join(pads(side, 2))))
    else:
        lines += supplies(side, side // 15, 0 if name == "resistive" else 0.5e-9)
    probes = " ".join(f"v(g{k})" for k in draw.choice(side * side, 20, replace=False))
    if name == "resistive":
        lines += [".op", ".control", "run", "set numdgt=15", f"print {probes}", "quit", ".endc"]
    else:
        lines += [".tran 10p 10n", ".width out=512", f".print tran {probes}"]
    return "\n".join([*lines, ".end", ""])


def simulate(path):
    """Return the CPU seconds of ngspice on a deck as it stands, and the rows that it prints: a time, then voltages."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    text = subprocess.run(["ngspice", "-b", path.name], cwd=path.parent, capture_output=True, text=True).stdout
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    rows = [line.split()[1:] for line in text.splitlines() if re.match(r"\d+\t", line)]
    printed = np.array(rows or [[0, *re.findall(r"(?m)^v\(\w+\) = (\S+)", text)]], float)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, printed


def largest_difference(reference, printed):
    ours = np.array([np.interp(reference[:, 0], printed[:, 0], column) for column in printed[:, 1:].T]).T
    return abs(ours - reference[:, 1:]).max()


def reduced(original, small):
    run = beside.today("reduce", original, "-o", small, "--threads", 1, "-q")
    cards = run.report["cards"]
    error = run.report["source_error"]
    print(f"  reduce: {run.cpu:.1f} s, {run.megabytes:.0f} MB, {cards['before']:,} to {cards['after']:,} cards", end="")
    print(f", order {run.report['order']}, source error {error:.1e}", flush=True)
    return run


def own_grid(name, folder):
    original = folder / f"{name}.sp"
    small = folder / f"{name}_small.sp"
    original.write_text(deck(name))
    reduced(original, small)
    if name == "large":
        print(f"  ngspice: {simulate(small)[0]:.2f} s")
        print(f"  check: passed in {beside.today('check', original, small, '--threads', 1, '-q').cpu:.0f} s")
        return
    (slow, before) = simulate(original)
    (quick, after) = simulate(small)
    volts = largest_difference(before, after)
    swing = np.ptp(before[:, 1:], axis=0).max()
    share = f", {volts / swing:.3%} of the swing" if swing else ""
    print(f"  ngspice: {slow:.1f} s to {quick:.2f} s, {slow / quick:.0f} times as fast; off by {volts:.1e} V{share}")


def ibm(netlist, published, run_original, folder):
    text = gzip.decompress(netlist.read_bytes()).decode()
    small = folder / "small.cir"
    nodes = re.findall(r"v\((\w+)\)", text[text.index(".print") :])
    sections = re.findall(r"(?s)Node: (\w+)(.*?)END", gzip.decompress(published.read_bytes()).decode())
    curves = {node: np.array(numbers.split(), float).reshape(-1, 2) for node, numbers in sections}
    reference = np.column_stack([curves[nodes[0]][:, 0], *(curves[node][:, 1] for node in nodes)])
    ports = [word for node in nodes for word in ("--port", node)]
    old = beside.release("reduce", netlist, *ports, "--threads", 1, "-q")
    new = reduced(netlist, small)
    print(f"  the release at {len(nodes)} ports: {old.cpu:.1f} s, so this takes {new.cpu / old.cpu:.2f} times as long")
    quick, printed = simulate(small)
    print(f"  ngspice: {quick:.2f} s; off by {1e3 * largest_difference(reference, printed):.3f} mV")
    if run_original:
        (folder / "original.cir").write_text(text)
        slow = simulate(folder / "original.cir")[0]
        print(f"  the original: {slow:.0f} s, {slow / quick:.0f} times as long")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("grids", nargs="*")
    parser.add_argument("--ibm", nargs=2, type=Path, metavar=("NETLIST", "OUTPUT"))
    parser.add_argument("--original", action="store_true")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if given.ibm:
            print(given.ibm[0].name)
            ibm(*given.ibm, given.original, Path(scratch))
        for grid in given.grids or ([] if given.ibm else ["pwl", "regulator", "both", "resistive"]):
            print(grid, flush=True)
            own_grid(grid, Path(scratch))
