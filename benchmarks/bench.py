"""CPU time and memory of whole commands, as Markdown tables, beside a unit or the release measured in the same run.

One unit is one default `scipy.sparse.linalg.splu` of the same circuit's complex jωE − A at 1 GHz. Peak memory needs
Linux or macOS.
"""

import argparse
import gzip
import re
import shutil
import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec
from itertools import product
from pathlib import Path

from beside import RELEASE, ROOT, SECOND_RELEASE, release, today
from circuits import generate

PAPER = ["--shifts", "sml", "--num-shifts", "10", "--steps", "20", "--order", "15"]
IBM = Path(__file__).resolve().parents[2] / "shared" / "data" / "ibmpg1t.spice.gz"
RPRBT_SETTINGS = {"defaults": [], "forced": [], "the paper's": PAPER}
COMMON = ["--fmin", "10kHz", "-q"]
FASTER = {"peec 125 4": 10, "cube 35": 4, "bus 2000 4": 3, "pdn 40 80": 5}  # the least ratios that are aimed at
MORE_CARDS = 1.15  # the most that a faster reduction may write, over the release's
ADDRESS_SPACE = 2e9  # bytes, within which `peec 125 4` must run
STAGES = {
    "Read": ["read"],
    "Structure": ["stamp", "structure"],
    "Sample": ["sample"],
    "Riccati": ["riccati"],
    "Order, verify": ["band", "order", "verify"],
}


def unit(path, pins):
    """Return the CPU seconds of one default splu, from a process of its own so that its memory is not ours."""
    done = subprocess.run([sys.executable, Path(__file__).with_name("unit.py"), path, *pins], capture_output=True)
    return float(done.stdout) if done.returncode == 0 else None


def table(title, header, rows):
    print(f"\n## {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def method(report):
    on_projection = report["balanced"] and report["balanced"]["system"] == "projection"
    return "rprbt on a projection" if on_projection else report["method"]


def reductions(title, cases):
    """Tabulate cases of (label, netlist, pins, flags)."""

    def rows():
        units = {}
        for label, path, pins, flags in cases:
            ports = ["--pins", ",".join(pins)] if pins else []
            try:
                run = today("reduce", path, *ports, *flags, *COMMON)
            except subprocess.CalledProcessError as error:
                yield label, f"exit {error.returncode}"
                continue
            report = run.report
            if path not in units:  # SuperLU cannot index the largest ladders
                units[path] = unit(path, pins) if report["unknowns"] < 7e6 else None
            stages = (f"{sum(report['seconds'].get(part, 0) for part in parts):.2f}" for parts in STAGES.values())
            model = f"{report['unknowns']:,}", method(report), report["order"], f"{report['error']:.1e}"
            in_units = f"{run.cpu / units[path]:.3g}" if units[path] else "n/a"
            yield label, *model, f"{run.cpu:.2f}", in_units, f"{run.megabytes:,.0f}", *stages

    table(title, ["Circuit", "Unknowns", "Method", "Order", "Error", "Seconds", "Units", "Peak MB", *STAGES], rows())


def ladders(options, folder):
    cases = (
        (f"`ladder{index} {size}` {path}", generate(f"ladder{index} {size}", folder), [], [*PAPER, "--path", path])
        for size in options.sections
        for index in (1, 2)
        for path in ("are", "gare")
    )
    reductions("Ladders with the paper's settings", cases)


def largest(options, folder):
    runs = [(1, "are", [*PAPER, "--path", "are"]), (2, "gare", [*PAPER, "--path", "gare"]), (1, "defaults", [])]
    cases = (
        (f"`ladder{index} 10000000` {label}", generate(f"ladder{index} 10000000", folder), [], flags)
        for index, label, flags in runs
    )
    reductions("Thirty million unknowns", cases)


def defaults(options, folder):
    names = ["ladder1 100000", "ladder2 100000", "pdn 300 16", "rcmesh 600 8", "cube 35", "bus 2000 4"]
    cases = [(f"`{name}`", generate(name, folder), [], []) for name in names]
    if options.ibmpg1t.exists():
        lines = gzip.decompress(options.ibmpg1t.read_bytes()).decode().splitlines()
        printed = next(line for line in lines if line.startswith(".print"))
        cases.append(("ibmpg1t", options.ibmpg1t, re.findall(r"v\((\w+)\)", printed), []))
    reductions("Defaults", cases)


def faster(options, folder):
    """Both sides have their core dependencies only, and one thread."""

    def rows():
        for name in options.circuits:
            arguments = "reduce", generate(name, folder), *COMMON, "--threads", 1
            old = release(*arguments)
            new = today(*arguments)
            ratio = old.cpu / new.cpu
            cards = new.report["cards"]["after"] / old.report["cards"]["after"]
            met = ratio >= FASTER.get(name, 1) and cards <= MORE_CARDS and new.report["met"]
            times = f"{old.cpu:.1f}", f"{new.cpu:.1f}", f"{ratio:.1f}", FASTER.get(name, 1)
            yield f"`{name}`", *times, f"{new.report['error'] or 0:.1e}", f"{cards:.2f}", "yes" if met else "no"

    header = ["Circuit", "Release seconds", "Seconds", "Times faster", "Aim", "Error", "Ratio of cards", "Met"]
    table(f"Beside the release, {RELEASE}", header, rows())


def inductance(options, folder):
    """Nine times the couplings should take at most 15 times as long."""

    def rows():
        first = None
        for name, limit in (("peec 125 4", ADDRESS_SPACE), ("peec 375 4", None)):
            run = today("reduce", generate(name, folder), *COMMON, address_space=limit)
            first = first or run.cpu
            cards = "{before:,} to {after:,}".format(**run.report["cards"])
            figures = f"{run.report['error']:.1e}", f"{run.cpu:.1f}", f"{run.cpu / first:.1f}", f"{run.megabytes:,.0f}"
            yield f"`{name}`" + (f" under `ulimit -v` {limit / 1e9:g} GB" if limit else ""), cards, *figures

    table("Dense inductance", ["Circuit", "Cards", "Error", "Seconds", "Ratio", "Peak MB"], rows())


def startup(options, folder):
    from rprbt_cli import api

    rows = [("`rprbt --help`", f"{min(today('--help').cpu for _ in range(5)):.2f} s")]
    for name in ("ladder1 100000", "rcmesh 600 8", "bus 20000 4"):
        path = generate(name, folder)
        start = time.process_time()
        cards = api.read(path).circuit.cards
        rows.append((f"Reading `{name}`", f"{cards / (time.process_time() - start) / 1e6:.2f} million cards a second"))
    table("Start-up and reading", ["What", "Figure"], rows)


def pymor(options, folder):
    if not find_spec("pymor"):
        return print("\npyMOR is not installed; `make bench` installs it.")
    from against_pymor import compare

    header = ["Order", "pyMOR seconds", "rprbt seconds", "Ratio", "pyMOR error", "rprbt error"]
    table("Against pyMOR at 500 states", header, compare(generate("ladder1 250", folder)))


def rprbt(options, folder):
    """Settling the Hankel values should cost at most 1.3 times what the second release took."""

    def rows():
        for index, (label, flags) in product((1, 2), RPRBT_SETTINGS.items()):
            flags = [*flags, "--path", ("are", "gare")[index - 1]] if label != "defaults" else flags
            for band in ([], ["--fmin", "10kHz"]):
                arguments = "reduce", generate(f"ladder{index} 100000", folder), *flags, *band, "-q", "--threads", 1
                pairs = [(release(*arguments, commit=SECOND_RELEASE), today(*arguments)) for _ in range(3)]
                old, new = (min(runs, key=lambda run: run.cpu) for runs in zip(*pairs, strict=True))
                orders = old.report["order"], new.report["order"]
                times = f"{old.cpu:.2f}", f"{new.cpu:.2f}", f"{new.cpu / old.cpu:.2f}"
                yield f"`ladder{index} 100000`", label, "10 kHz" if band else "DC", *orders, *times

    header = ["Circuit", "Settings", "From", "Release order", "Order", "Release seconds", "Seconds", "Ratio"]
    table(f"RPRBT beside the release, {SECOND_RELEASE}", header, rows())


def fitting(options, folder):
    if not find_spec("skrf") or not shutil.which("ngspice"):
        return print("\nThe comparison with vector fitting needs scikit-rf, which `make bench` installs, and ngspice.")
    from against_vector_fitting import HEADER, compare

    circuits = {f"`{name}`": (generate(name, folder), 1e10) for name in ("ladder2 1000", "pdn 40 8", "bus 200 2")}
    circuits["`netlists/package.sp`"] = ROOT / "netlists" / "package.sp", 1e10
    rows = ((name, *row) for name, (path, fmax) in circuits.items() for row in compare(path, fmax, folder))
    table("Against a sweep and vector fitting", ["Circuit", *HEADER], rows)


def transient(options, folder):
    if not shutil.which("ngspice"):
        return print("\nngspice is not on the PATH, so the transient run is left out.")
    from in_ngspice import compare

    original = generate("pdn 100 8", folder)
    today("reduce", original, "-o", folder / "small.sp", "-q")
    header = ["Original seconds", "Reduced seconds", "Ratio", "Largest difference over peak"]
    table("Transient of `pdn 100 8` in ngspice", header, [compare(original, folder / "small.sp", ports=8)])


def main():
    usual = ladders, defaults, faster, inductance, startup, pymor
    parts = {part.__name__: part for part in (*usual, rprbt, fitting, transient, largest)}
    parser = argparse.ArgumentParser(description=__doc__)
    slow = "transient takes 12 minutes; largest about as long, and 15 GB"
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts)[: len(usual)], help=slow)
    parser.add_argument("--circuits", nargs="+", default=list(FASTER), help="those to run beside the release")
    parser.add_argument("--sections", type=int, nargs="*", default=[1000, 100_000], help="the ladders' sizes")
    parser.add_argument("--ibmpg1t", type=Path, default=IBM, help="the IBM power grid benchmark, gzipped")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for name in options.only:
            parts[name](options, Path(folder))


if __name__ == "__main__":
    main()
