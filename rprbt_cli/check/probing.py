"""The error between circuits with too many ports to form S, by Golub–Kahan iteration on S − S_reduced."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.check.response import in_parallel, log_grid
from rprbt_cli.check.solve import Solver
from rprbt_cli.check.system import Equations, Pair
from rprbt_cli.check.verdict import Worst
from rprbt_cli.support.settings import Progress, Settings

Point = tuple[float, float]  # frequency and reference impedance
QUICK = 4  # steps of two solves each; enough to rank the points
THOROUGH = 24  # and enough for the norm to settle


def _difference(systems: Pair, s: complex, z0: float) -> Callable[[NDArray], NDArray]:
    """Return x ↦ (S − S_reduced) x. With sources x behind z0, S x = 2v − x."""
    before, after = (Solver(system, complex(s), z0) for system in systems)
    return lambda x: 2 * (before.drive(x[:, None]).V - after.drive(x[:, None]).V)[:, 0]


def leading_singular(apply: Callable[[NDArray], NDArray], size: int, steps: int) -> tuple[float, NDArray]:
    """Return ‖A‖₂ from below and its right singular vector, for the A = Aᵀ that `apply` multiplies by.

    Golub–Kahan with full reorthogonalisation: V is an orthonormal basis of v, AᴴA v, …, and ‖A V‖₂ ≤ ‖A‖₂.
    """
    V = np.linalg.qr(np.random.default_rng(0).standard_normal((size, 2)).view(complex))[0]
    images = [apply(V[:, 0])]
    while len(images) < min(steps, size):
        V = np.c_[V, np.linalg.qr(np.c_[V, apply(images[-1].conj()).conj()])[0][:, -1]]
        images.append(apply(V[:, -1]))
    if not np.isfinite(images).all():
        return np.inf, V[:, 0]
    _, sigma, Wh = np.linalg.svd(np.transpose(images), full_matrices=False)
    return float(sigma[0]), V @ Wh[0].conj()


def norm(systems: Pair, s: complex, z0: float) -> float:
    return leading_singular(_difference(systems, s, z0), systems[0].ports, QUICK)[0]


def _located(systems: Pair, s: complex, z0: float) -> Worst:
    """Return a closer estimate, with the largest entry in the column that the leading singular vector stresses."""
    apply = _difference(systems, s, z0)
    m = systems[0].ports
    value, vector = leading_singular(apply, m, THOROUGH)
    column = int(np.argmax(np.abs(vector)))
    row = int(np.argmax(np.abs(apply(np.eye(1, m, column)[0]))))
    return Worst(min(value, 1e30), s.imag / (2 * np.pi), z0, (row, column))  # JSON has no infinity


def impedance_range(system: Equations, fmin: float, fmax: float) -> NDArray:
    """Return |v/i| at each port under a random drive at both ends of the band, but for opens and shorts."""
    drive = np.random.default_rng(0).standard_normal((system.ports, 1))
    found = []
    for frequency, z0 in (fmin, 1e12), (fmax, 1e-3):  # nearly open where impedances are highest, and nearly shorted
        V, I, _ = Solver(system, 2j * np.pi * frequency, z0).drive(drive)  # noqa: E741
        found.append(np.abs(V) / np.maximum(np.abs(I), 1e-300))
    ohms = np.concatenate(found).ravel()
    ohms = ohms[(ohms > 1e-9) & (ohms < 1e15)]
    return np.quantile(ohms, [0.01, 0.99]) if len(ohms) else ohms  # a random drive gives outliers


def probed_error(
    systems: Pair, references: NDArray, resonant: bool, settings: Settings, progress: Progress
) -> tuple[Worst, int]:
    """Return the largest error found and the number of frequencies tried.

    Without resonances the error is smooth in log f and log z0, so a coarse grid and a climb from its top will do.
    """
    fmin = settings.fmin
    fmax = settings.fmax
    threads = settings.threads
    grid = np.r_[log_grid(fmin, fmax, 4), np.linspace(fmin, fmax, 25)] if resonant else log_grid(fmin, fmax, 1)
    errors: dict[Point, float] = {}

    def visit(points: list[Point]) -> None:
        new = [point for point in dict.fromkeys(points) if point not in errors]
        found = in_parallel(lambda point: norm(systems, 2j * np.pi * point[0], point[1]), new, threads)
        for point, error in zip(new, found, strict=True):
            errors[point] = error
            progress("error", f"{len(errors)} probes")

    def highest(count: int) -> list[Point]:
        return sorted(errors, key=errors.__getitem__)[-count:]

    visit([(float(f), float(z0)) for j, f in enumerate(np.unique(grid)[::-1]) for z0 in references[j % 2 :: 2]])
    visit([(f, float(z0)) for f, _ in highest(2) for z0 in references])
    for factor in (1.3, 1.1, 1.03) if resonant else (3.0, 1.7):  # each about halves the step in log f
        visit([(float(np.clip(f * step, fmin, fmax)), z0) for f, z0 in highest(2) for step in (factor, 1 / factor)])
    for factor in 10**0.5, 10**0.25:  # the peak may lie between two references
        visit([(f, z0 * step) for f, z0 in highest(2) for step in (factor, 1 / factor)])
    worst = max(in_parallel(lambda point: _located(systems, 2j * np.pi * point[0], point[1]), highest(2), threads))
    return worst, len({frequency for frequency, _ in errors})


def probed_dc_error(systems: Pair, references: NDArray, s: float, threads: int | None) -> Worst:
    chosen = [float(z0) for z0 in references[::2]]
    errors = list(in_parallel(lambda z0: norm(systems, s, z0), chosen, threads))
    return _located(systems, s, chosen[int(np.argmax(errors))])
