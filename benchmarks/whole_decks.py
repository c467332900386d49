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
import decks  # noqa: E402
import scripted_decks  # noqa: E402


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=500)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--scripts", action="store_true", help="draw decks whose scripts loop, alter and source")
    arguments = parser.parse_args()
    trial = scripted_decks.trial if arguments.scripts else decks.trial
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
        counts["reduced"] += figures["cards"]["after"] < figures["cards"]["before"]
        return figures["warnings"]

    for seed in range(arguments.first, arguments.first + arguments.count):
        with tempfile.TemporaryDirectory() as folder:
            verdict = trial(seed, folder, shutil.which("ngspice"), reduce)
        counts[verdict] += 1
        if verdict != "agrees":
            print(f"seed {seed}: {verdict}", flush=True)
    print(dict(counts), f"{cards['before']:,} cards to {cards['after']:,}")
    return counts["wrong"] > 0


if __name__ == "__main__":
    sys.exit(main())
