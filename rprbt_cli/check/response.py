"""A circuit's S-parameters at every reference impedance, and the choice of those impedances."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.check.solve import LARGE, port_values
from rprbt_cli.check.system import Equations
from rprbt_cli.check.verdict import EXACTNESS

DECADES_PER_SOLVE = 11  # changing the reference by a factor amplifies round-off by as much
MOST_ROUNDING = 1e-4  # a model more fragile than this is not excused
ABOUT_ZERO = 1e-24  # DC is the limit s → 0, taken at this share of the lowest frequency of the band

Item = TypeVar("Item")
Result = TypeVar("Result")


def in_parallel(work: Callable[[Item], Result], items: Iterable[Item], threads: int | None) -> Iterator[Result]:
    """Map in order on threads, a few items at a time, so that an interrupt need not wait for the rest."""
    threads = threads or min(os.cpu_count() or 1, 8)
    if threads == 1:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(threads)
    try:
        yield from pool.map(work, items)
    finally:
        pool.shutdown(cancel_futures=True)


def threads_for(system: Equations, threads: int | None) -> int | None:
    """Threads pay only where the time goes into the factorisation."""
    return threads if system.size >= LARGE else 1


def scattering(system: Equations, s: complex, references: NDArray) -> tuple[NDArray, float]:
    """Return S(s) for each of the ascending `references`, and an estimate of its numerical error."""
    matrices = []
    noise = 0.0
    for group in np.array_split(references, -(-len(references) // DECADES_PER_SOLVE)):
        values = port_values(system, s, float(np.sqrt(group[0] * group[-1])))
        matrices.append(values.scattering(group))
        noise = max(noise, values.noise)
    return np.concatenate(matrices), noise


def rounding(system: Equations, s: complex, references: NDArray) -> NDArray:
    """Return, for each reference, how far S may be off because the circuit's values have only 16 digits.

    It matters where large gains cancel: 1e-16 of 100 S is 1e-4 of the 1e-10 S that a femtofarad shows at 10 kHz.
    """
    S = scattering(system, s, references)[0]
    moved = [np.linalg.norm(scattering(other, s, references)[0] - S, axis=(1, 2)) for other in system.nudged]
    return np.minimum(np.nan_to_num(np.max(moved, axis=0)), MOST_ROUNDING)


def beyond_rounding(
    values: NDArray, systems: Iterable[Equations], s: complex, references: NDArray, doubt: float = 0.0
) -> tuple[int, float]:
    """Given a measure at each reference, return the one where it is most above its limit, and that limit.

    `doubt` is the error of the solve itself.
    """
    limits = np.full(len(values), EXACTNESS)
    if values.max() > EXACTNESS:
        limits += np.minimum(doubt + sum(rounding(system, s, references) for system in systems), MOST_ROUNDING)
    k = int(np.argmax(values - limits))
    return k, float(limits[k])


def impedances(S: NDArray, z0: float) -> NDArray:
    """Return the magnitudes of the eigenvalues of Z = z0 (1 + S)(1 − S)⁻¹, but for opens and shorts."""
    reflection = np.linalg.eigvals(S).ravel()
    plus = np.abs(1 + reflection)
    minus = np.abs(1 - reflection)
    finite = np.minimum(plus, minus) > 1e-13
    return z0 * plus[finite] / minus[finite]


def decades_across(ohms: NDArray) -> NDArray:
    """Return the powers of ten that span the given impedances."""
    if not len(ohms):
        return np.array([50.0])
    return 10.0 ** np.arange(np.floor(np.log10(ohms.min()) + 0.01), np.ceil(np.log10(ohms.max()) - 0.01) + 1)


def reference_impedances(system: Equations, fmin: float, fmax: float, threads: int | None) -> NDArray:
    """Return one impedance a decade across the range that a circuit's impedance spans in the band."""

    def at(frequency: float) -> NDArray:
        omega = 2 * np.pi * frequency
        ohms = impedances(scattering(system, 1j * omega, np.array([50.0]))[0], 50.0)
        return ohms[ohms > 1e-12 * omega * system.mutual]  # less is the round-off in a coupling of k = 1

    found = in_parallel(at, log_grid(fmin, fmax, 1), threads_for(system, threads))
    return decades_across(np.concatenate(list(found)))


def log_grid(low: float, high: float, per_decade: float) -> NDArray:
    return np.geomspace(low, high, int(np.ceil(np.log10(high / low) * per_decade - 1e-9)) + 1)
