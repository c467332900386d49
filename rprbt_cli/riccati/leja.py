"""Shifts for a Hamiltonian whose eigenvalues are known: its generalised Leja points."""

import numpy as np
from numpy.typing import NDArray

LEAST_DAMPING = 1e-9  # a step adds √(−2 Re shift) times a solve, so a shift on the axis would add nothing


class LejaPoints:
    """After the shifts p, the error of X in the mode λ of the Hamiltonian is about r(λ) = Π |(λ − p)/(λ + p̄)|².

    Each shift is the λ with the largest r. Unlike the residual, r weighs a slow mode like a fast one, as the Hankel
    values do. A shift on an eigenvalue removes its mode, so each resonance costs one step at most.
    """

    def __init__(self, eigenvalues: NDArray) -> None:
        upper = eigenvalues[(eigenvalues.imag >= 0) & (eigenvalues != 0)]
        damping = np.maximum(abs(upper.real), LEAST_DAMPING * abs(upper))
        modes = -damping + 1j * upper.imag
        self._modes = modes[np.argsort(-abs(modes), kind="stable")]
        self._errors = np.ones(len(modes))

    @property
    def error(self) -> float:
        """The largest r."""
        return float(self._errors.max(initial=0))

    def worst_mode(self) -> complex:
        """Return the eigenvalue with the largest r, which is the next shift."""
        return complex(self._modes[np.argmax(self._errors)])

    def record(self, shift: complex) -> None:
        """Count a shift that was taken, with its conjugate."""
        for p in {shift, shift.conjugate()}:
            self._errors *= abs((self._modes - p) / (self._modes + p.conjugate())) ** 2
