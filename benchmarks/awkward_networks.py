"""Reduce random awkward networks and count how the runs end. Arguments: FIRST:STOP[:STEP] or a,b,c, then any flags.

Each written file is judged by the tests' 120-digit solve. Every run that ends badly is printed with its seed.
"""

import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from awkward_trial import trial

if __name__ == "__main__":
    which = sys.argv[1]
    ends = Counter[str]()
    seeds = range(*map(int, which.split(":"))) if ":" in which else [int(seed) for seed in which.split(",")]
    with tempfile.TemporaryDirectory() as folder:
        for number, seed in enumerate(seeds, 1):
            end, details = trial(seed, ["--threads", "1", *sys.argv[2:]], folder)
            ends[end] += 1
            if end in ("wrong", "active") or end.startswith("exit") or "form" in details:
                print(f"seed {seed}: {end}: {details}", flush=True)
            if number % 100 == 0 or number == len(seeds):
                print(f"{number} runs in {time.process_time():.0f} s: {dict(sorted(ends.items()))}", flush=True)
