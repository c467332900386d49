"""Passivity, stability and reciprocity of a circuit that has controlled sources or negative values."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.check import spectrum
from rprbt_cli.check.response import beyond_rounding, in_parallel, log_grid, scattering, threads_for
from rprbt_cli.check.solve import FINAL_CORRECTION
from rprbt_cli.check.system import Equations
from rprbt_cli.check.verdict import EXACTNESS, Finding, gain_of, measured, merged, spectral_norms, worst_of

NEAR_AXIS = 1e-2  # round-off moves a crossing off the axis by far less than this share of its size
GROWING = 1e-8  # a pole is unstable if its real part is above this share of its size


def natural_range(system: Equations, references: NDArray, fmin: float, fmax: float) -> tuple[float, float]:
    """Return a range in rad/s that goes well beyond the band and the corner frequency of each state."""
    states = system.states
    static = abs(system.matrix(system.g)).tocsc()[:, states]
    stored = abs(system.matrix(system.c)).sum(axis=0)[states]
    own = static.T @ ~system.is_current, static.T @ system.is_current  # siemens or ohms, by the kind of state
    is_current = system.is_current[states]
    rates = [np.where(is_current, own[1], own[0])]
    rates += [np.where(is_current, z0, 1 / z0) for z0 in (references[0], references[-1])]
    corners = np.concatenate([rate[stored > 0] / stored[stored > 0] for rate in rates])
    corners = np.r_[np.clip(corners[corners > 0], 1e-6, 1e21), 2 * np.pi * fmin / 10, 2 * np.pi * fmax * 100]
    return corners.min() / 1e3, corners.max() * 1e3


def examine(
    system: Equations, references: NDArray, fmin: float, fmax: float, threads: int | None
) -> tuple[Finding, Finding]:
    """Return the findings on passivity and on reciprocity."""
    low, high = natural_range(system, references, fmin, fmax)
    wide = log_grid(low / (2 * np.pi), high / (2 * np.pi), 3)
    frequencies = np.r_[wide, log_grid(fmin, fmax, 5), np.linspace(fmin, fmax, 41)]
    if spectrum.is_small(system):
        suspects, pole, complete = _algebraic_search(system, references, low, high)
        basis = "proof" if complete else "sampled"
        method = "poles and Hamiltonian pencil" if complete else "too ill-conditioned for the algebraic test"
    else:
        suspects = np.zeros(0)
        pole = None
        basis = "sampled"
        method = f"too large for the algebraic test (over {spectrum.MAX_STATES} states), so stability is not tested"
    frequencies = np.unique(np.r_[frequencies, suspects / (2 * np.pi)])
    sampled = f"{len(frequencies)} frequencies, in and far beyond the band"

    def measure(frequency: float) -> tuple[Finding, Finding]:
        s = 2j * np.pi * frequency
        S, noise = scattering(system, s, references)
        doubt = noise * np.sqrt(references[-1] / references[0]) if noise > FINAL_CORRECTION else 0.0
        k, limit = beyond_rounding(spectral_norms(S) - 1, [system], s, references, doubt)
        gain = measured("passivity", gain_of(S[[k]], frequency, references[[k]]), limit, basis, method)
        k, limit = beyond_rounding(spectral_norms(S - S.mT), [system], s, references, doubt)
        asymmetry = worst_of((S - S.mT)[[k]], frequency, references[[k]])
        return gain, measured("reciprocity", asymmetry, limit, "sampled", sampled)

    gains, asymmetries = zip(*in_parallel(measure, frequencies, threads_for(system, threads)), strict=True)
    passive = merged(gains)
    return replace(passive, passed=passive.passed and pole is None, unstable_pole=pole), merged(asymmetries)


def _algebraic_search(
    system: Equations, references: NDArray, low: float, high: float
) -> tuple[NDArray, complex | None, bool]:
    """Return frequencies in rad/s that meet every band of gain, an unstable pole if any, and whether all was seen.

    Between two neighbouring crossings of the level, ‖S‖ stays on one side of it: one sample there decides.
    """
    suspects = []
    unstable = None
    complete = True
    chosen = references[np.unique(np.linspace(0, len(references) - 1, (len(references) + 4) // 3).round().astype(int))]
    for z0 in chosen:
        parts = [spectrum.realise(system, shift, z0) for shift in spectrum.shifts_across(low, high)]
        complete &= all(part.noise <= spectrum.TRUSTED for part in parts)
        poles = np.concatenate([part.poles() for part in parts])
        unstable = unstable or _unstable_pole(system, poles, z0)
        zeros = np.concatenate([part.crossings(1 + EXACTNESS) for part in parts])
        crossings = np.unique(np.r_[low, zeros.imag[np.abs(zeros.real) < NEAR_AXIS * zeros.imag], high])
        suspects += [np.sqrt(crossings[1:] * crossings[:-1]), _sharpest(poles, 60 // len(chosen))]
    return np.concatenate(suspects), unstable, complete


def _sharpest(poles: NDArray, count: int) -> NDArray:
    poles = poles[np.abs(poles.real) < 0.1 * poles.imag]
    return poles.imag[np.argsort(np.abs(poles.real) / poles.imag)[:count]]


def _unstable_pole(system: Equations, poles: NDArray, z0: float) -> complex | None:
    """Return a pole in the right half-plane that is found again from a shift beside it, as round-off is not."""
    growing = poles[poles.real > GROWING * np.abs(poles)]
    for pole in growing[np.argsort(-growing.real / np.abs(growing))][:8]:
        closer = spectrum.realise(system, 1.618 * abs(pole), z0)
        again = closer.poles()
        again = again[(np.abs(again - pole) < 1e-2 * abs(pole)) & (again.real > GROWING * np.abs(again))]
        if len(again) and closer.noise <= spectrum.TRUSTED:
            return complex(again[np.argmin(np.abs(again - pole))])
    return None
