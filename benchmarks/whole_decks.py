"""Reduce random whole decks with the defaults, run both versions in ngspice, and count how they compare."""

import argparse
import json
import shutil
import sys
import tempfile
from collections import Counter
from pathlib import Path

from click.testing import CliRunner

from rprbt_cli.cli import rprbt

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from decks import random_deck, trial  # noqa: E402


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=500)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments = parser.parse_args()
    counts = Counter()
    cards = Counter()

    def reduce(deck, output):
        report = output.with_suffix(".json")
        done = CliRunner().invoke(rprbt, ["reduce", str(deck), "-o", str(output), "--report", str(report), "-q"])
        if done.exit_code:
            print(f"exit {done.exit_code}: {done.stderr}")
            return []
        figures = json.loads(report.read_text())
        cards.update(figures["cards"])
        return figures["warnings"]

    for seed in range(arguments.first, arguments.first + arguments.count):
        with tempfile.TemporaryDirectory() as folder:
            verdict = trial(seed, folder, shutil.which("ngspice"), reduce)
        counts[verdict] += 1
        if verdict != "agrees":
            deck = random_deck(seed)
            print(f"seed {seed} ({deck.analysis}, {deck.seconds:.1e} s): {verdict}", flush=True)
    print(dict(counts), f"{cards['before']:,} cards to {cards['after']:,}")
    return counts["wrong"] > 0


if __name__ == "__main__":
    sys.exit(main())
