"""How much faster a testbench runs in ngspice after `reduce` and after `tune`, and how far its results move.

    python benchmarks/simulation.py [TESTBENCH] [--within 1%] [--corners] [--plot FILE]

The default is netlists/ring_tb.cir. Each time is ngspice's CPU time, and each speed-up is over the original's run just
before. `--corners` also runs the tuned deck where tuning never saw it: with every supply and input 10% lower and
higher, and at -40 and 125 degrees.
"""

import argparse
import re
import tempfile
from dataclasses import replace
from pathlib import Path

from rprbt_cli import api
from rprbt_cli.simulate.compare import Within, compare, signals_of
from rprbt_cli.simulate.ngspice import running_ngspice
from rprbt_cli.simulate.report import percent
from rprbt_cli.simulate.testbench import Testbench

RING = Path(__file__).resolve().parents[1] / "netlists/ring_tb.cir"


def supplies(factor):
    """Scale the last number of each V card, which is its DC value or the level at which its PWL ends."""
    last = re.compile(r"(?im)^(v.*\s)([\d.]+)(\)?)$")
    return lambda text: last.sub(lambda card: f"{card[1]}{float(card[2]) * factor:g}{card[3]}", text)


def temperature(degrees):
    return lambda text: text.replace("\n", f"\n.temp {degrees}\n", 1)


CORNERS = {"-10% V": supplies(0.9), "+10% V": supplies(1.1), "-40 C": temperature(-40), "125 C": temperature(125)}


def show(label, comparison):
    before = comparison.original
    after = comparison.reduced
    errors = ", ".join(f"{result.name} {percent(result.error)}" for result in comparison.results)
    size = f"{before.equations:,} to {after.equations:,}"
    times = f"{before.seconds:.2f} to {after.seconds:.2f}"
    print(f"| {label} | {size} | {times} | {comparison.speedup or 0:.1f} | {after.failure or errors} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("testbench", nargs="?", default=str(RING))
    parser.add_argument("--within", action="append")
    parser.add_argument("--corners", action="store_true")
    parser.add_argument("--plot")
    asked = parser.parse_args()
    bench = Testbench.read(asked.testbench)
    with tempfile.TemporaryDirectory() as folder, running_ngspice(1) as ngspice:

        def run(deck):
            return ngspice.start(deck, signals_of(bench)).future.result()

        plain = f"{folder}/plain.cir"
        fast = f"{folder}/fast.cir"
        api.write(api.reduce_design(bench.path), plain)
        tuned = api.tune(bench.path, fast, within=asked.within, plot=asked.plot)
        print(f"{tuned.summary()[0][1]}\n{tuned.cost()}\n")
        print("| Deck | Equations | CPU seconds | Times faster | Errors |\n|---|---|---|---|---|")
        original = run(bench)
        decks = [Testbench.read(path, bench.init) for path in (plain, fast)]
        for label, deck in zip(("reduce", "tune"), decks, strict=True):
            show(label, compare(bench, original, run(deck), Within()))
        for label, edit in CORNERS.items() if asked.corners else ():
            runs = [run(replace(deck, text=edit(deck.text))) for deck in (bench, decks[1])]
            show(f"tune, at {label}", compare(bench, *runs, Within()))


if __name__ == "__main__":
    main()
