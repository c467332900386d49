"""Reduce routed designs of growing size, and print CPU time, peak memory, cards and error.

    python benchmarks/chip.py spice 2000 20000 200000 --release 2000
    python benchmarks/chip.py spef 2000 --generator PATH --options="--tol 1e-2"

A design is rows of wires, each with a driver, one or two loads and couplings to the row before, so that all nets hang
together. A generator of your own is a script that prints a design when it is run as `PATH NETS FORM`.
"""

import argparse
import random
import subprocess
import sys
import tempfile
from pathlib import Path

import beside

INVERTER = """.model n nmos level=1
.model p pmos level=1
.subckt inv a y vdd
Mn y a 0 0 n
Mp y a vdd vdd p
.ends"""
SPEF_HEADER = """*SPEF "IEEE 1481-1999"
*DESIGN "chip"
*DATE "-"
*VENDOR "-"
*PROGRAM "chip.py"
*VERSION "1"
*DESIGN_FLOW "PIN_CAP NONE"
*DIVIDER /
*DELIMITER :
*BUS_DELIMITER []
*T_UNIT 1 NS
*C_UNIT 1 FF
*R_UNIT 1 OHM
*L_UNIT 1 HENRY"""


def layout(count):
    """Return for each net its length in nodes and the nodes with pins, driver first; and its couplings in fF."""
    draw = random.Random(0)
    width = 14 * int(count**0.5) + 30
    nets = []
    couplings = []
    row = []
    before = []
    for net in range(count):
        if len(row) > width:
            before = row
            row = []
        length = draw.choice([4, 6, 8, 12, 12, 18, 30])
        pins = [1, length, length // 2] if draw.random() < 0.5 else [1, length]
        nets.append((length, pins))
        couplings.append([])
        for node in range(1, length + 1):
            if len(row) < len(before) and draw.random() < 0.6:
                (other, far) = before[len(row)]
                femto = round(draw.uniform(0.005, 0.1), 4)
                couplings[net].append((node, other, far, femto))
                couplings[other].append((far, net, node, femto))
            row.append((net, node))
    return nets, couplings


def elements(net, length, taps):
    """Return a net's resistors and its capacitors to ground. Pin k is the node −k."""
    draw = random.Random(net)
    resistors = [(node, node + 1, round(draw.uniform(1, 4), 3)) for node in range(1, length)]
    resistors += [(node, -k, round(draw.uniform(8, 16), 3)) for k, node in enumerate(taps)]
    return resistors, [(node, round(draw.uniform(0.05, 0.18), 4)) for node in range(1, length + 1)]


def spice(nets, couplings):
    def name(net, node):
        return f"w{net}_{node}" if node > 0 else f"pin{net}_{-node}"

    yield f"* chip\n{INVERTER}\n.subckt chip in vdd"
    for net, (length, taps) in enumerate(nets):
        resistors, grounded = elements(net, length, taps)
        yield f"X{net} in {name(net, 0)} vdd inv"
        yield from (f"X{net}_{k} {name(net, -k)} out{net}_{k} vdd inv" for k in range(1, len(taps)))
        yield from (f"R{net}_{k} {name(net, a)} {name(net, b)} {ohms}" for k, (a, b, ohms) in enumerate(resistors))
        yield from (f"C{net}_{node} {name(net, node)} 0 {femto}f" for node, femto in grounded)
        for node, other, far, femto in couplings[net]:
            if other < net:
                yield f"Cx{net}_{node} {name(net, node)} {name(other, far)} {femto}f"
    yield ".ends"


def spef(nets, couplings):
    def name(net, node):
        return f"w{net}:{node}" if node > 0 else f"u{net}_{-node}:{'A' if node else 'Y'}"

    yield SPEF_HEADER
    for net, (length, taps) in enumerate(nets):
        resistors, grounded = elements(net, length, taps)
        capacitors = [(name(net, node), femto) for node, femto in grounded]
        capacitors += [(f"{name(net, node)} {name(other, far)}", femto) for node, other, far, femto in couplings[net]]
        yield f"\n*D_NET w{net} {sum(femto for _, femto in capacitors):.4f}\n*CONN"
        yield from (f"*I {name(net, -k)} {'I' if k else 'O'}" for k in range(len(taps)))
        yield "*CAP"
        yield from (f"{k} {ends} {femto}" for k, (ends, femto) in enumerate(capacitors, 1))
        yield "*RES"
        yield from (f"{k} {name(net, a)} {name(net, b)} {ohms}" for k, (a, b, ohms) in enumerate(resistors, 1))
        yield "*END"


def show(label, run):
    cards = run.report["cards"]
    figures = f"{cards['before']:,} to {cards['after']:,} cards, error {run.report['error']}"
    print(f"{label}: {run.cpu:.1f} s of CPU, {run.megabytes:,.0f} MB, {figures}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("form", choices=["spice", "spef"])
    parser.add_argument("sizes", type=int, nargs="+", metavar="NETS")
    parser.add_argument("--release", type=int, default=0, metavar="NETS", help="also run the release up to this size")
    parser.add_argument("--generator", metavar="PATH")
    parser.add_argument("--options", default="", help="more options for rprbt reduce, today's only")
    parser.add_argument("--print", action="store_true", help="print the first design and stop")
    asked = parser.parse_args()
    last = None
    if asked.print:
        lines = {"spice": spice, "spef": spef}[asked.form](*layout(asked.sizes[0]))
        sys.stdout.writelines(line + "\n" for line in lines)
        return
    for nets in asked.sizes:
        with tempfile.TemporaryDirectory() as folder:
            source, result = (Path(folder, name + (".spef" if asked.form == "spef" else ".sp")) for name in "ab")
            script = [asked.generator, str(nets), asked.form] if asked.generator else [__file__, asked.form, str(nets)]
            with source.open("w") as file:  # in a process of its own, whose memory the runs do not inherit
                flags = [] if asked.generator else ["--print"]
                subprocess.run([sys.executable, *script, *flags], stdout=file, check=True)
            command = ["reduce", source, "-o", result, "--fmin", "10kHz", "--threads", "1", "-q"]
            show(f"{nets:,} nets", run := beside.today(*command, *asked.options.split()))
            if last:
                print(f"  {run.cpu / last.cpu:.1f} times the size before")
            if nets <= asked.release:
                show("  the release", old := beside.release(*command))
                print(f"  today is {old.cpu / run.cpu:.1f} times as fast")
            last = run


if __name__ == "__main__":
    main()
