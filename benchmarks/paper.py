"""Rerun section 6 of the paper: draw the error against frequency, and print the tables of docs/paper.md."""

import argparse
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
from bench import table
from circuits import generate
from matplotlib.figure import Figure

from rprbt_cli import api

FREQUENCIES = np.geomspace(1e4, 1e10, 241)
SHIFTS = {"sml": "#0072b2", "lrg": "#d55e00", "adaptive": "#009e73"}
PATHS = {"are": "RPRBT-1 (ARE)", "gare": "RPRBT-2 (GARE)"}


def relative_error(result, Z):
    """Return ‖Z − Z_reduced‖₂ / ‖Z‖₂ at each frequency."""
    difference = api.evaluate(result, FREQUENCIES, parameter="z") - Z
    return np.linalg.norm(difference, 2, axis=(1, 2)) / np.linalg.norm(Z, 2, axis=(1, 2))


def errors(folder, picture):
    """Section 6.3: 100 sections, 30 steps with 15 shifts, order 15, plain truncation."""
    figure = Figure(figsize=(10, 7), layout="constrained")
    grid = figure.subplots(2, 2, sharex=True, sharey=True)
    for (index, path), axes in zip(product((1, 2), PATHS), grid.flat, strict=True):
        network = api.read(generate(f"ladder{index} 100", folder))
        Z = api.evaluate(network, FREQUENCIES, parameter="z")
        for shifts, colour in SHIFTS.items():
            count = {} if shifts == "adaptive" else {"num_shifts": 15}
            result = api.reduce(network, path=path, shifts=shifts, steps=30, order=15, match_dc=False, **count)
            error = relative_error(result, Z)
            figures = api.figures(result)
            axes.loglog(FREQUENCIES, error, color=colour, label=shifts)
            found = figures["riccati"]["residual"], error[0], error[-1], error.max()
            yield index, path, shifts, figures["order"], *(f"{value:.1e}" for value in found)
        axes.set(title=f"Index {index}, {PATHS[path]}", xlabel="Frequency (Hz)", ylabel="Relative error in Z")
        axes.grid(alpha=0.3)
        axes.label_outer()
    grid[0, 0].legend(title="Shifts")
    figure.savefig(picture, dpi=90, metadata={"Software": None})


def solvers(folder, sizes):
    """Section 6.4: 20 steps with 10 `sml` shifts, order 15. The seconds are those of the Riccati stage."""
    for sections, index, path in product(sizes, (1, 2), PATHS):
        network = api.read(generate(f"ladder{index} {sections}", folder))
        settings = {"path": path, "shifts": "sml", "num_shifts": 10, "steps": 20, "order": 15, "epsilon": 0.1}
        radi, qadi = (api.figures(api.reduce(network, solver=solver, **settings)) for solver in ("radi", "qadi"))
        ours = radi["seconds"]["riccati"]
        theirs = qadi["seconds"]["riccati"]
        gap = abs(np.subtract(radi["hankel_values"][:5], qadi["hankel_values"][:5])).max()
        yield f"{radi['unknowns']:,}", index, path, f"{ours:.2f}", f"{theirs:.2f}", f"{theirs / ours:.1f}", f"{gap:.0e}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--picture", type=Path, default=Path(__file__).parents[1] / "docs" / "paper.png")
    parser.add_argument("--sections", type=int, nargs="+", default=[1000, 100_000], help="sizes for RADI against QADI")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        header = ["Index", "Path", "Shifts", "Order", "Riccati residual", "Error at 10 kHz", "At 10 GHz", "Largest"]
        table("Error against frequency", header, errors(folder, options.picture))
        header = ["Unknowns", "Index", "Path", "RADI seconds", "QADI seconds", "Ratio", "Gap in Hankel values"]
        table("RADI against QADI", header, solvers(folder, options.sections))


if __name__ == "__main__":
    main()
