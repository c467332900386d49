"""A model as a sum of modes: cheap to evaluate, and sparse to write."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from rprbt_cli.mna.dynamics import LaurentTerms
from rprbt_cli.model.reduced import ReducedModel, symmetric

NUMBERS_AT_ONCE = 2**20  # in one batch of dense work, which bounds its memory and keeps it near the cache
ROUND_OFF = 1e-13  # a coupling this far below its neighbours is what the eigenvectors leave of a zero


@dataclass(frozen=True)
class ModalBlock:
    """The term bᵀ(sS − A)⁻¹b or, if `high_pass`, that term less its value at s = 0."""

    S: NDArray
    A: NDArray
    b: NDArray
    high_pass: bool = False

    def states(self, s: NDArray) -> NDArray:
        return np.linalg.solve(s[:, None, None] * np.diag(self.S) - self.A, self.b[None])


@dataclass(frozen=True)
class ModalModel:
    """G(s) = D + Σ c cᵀ/(s − p) + `rest`. A complex pole stands for its conjugate too.

    A `high_pass` mode has its value at s = 0 taken out, leaving c cᵀ s/(p (s − p)). A teraohm across a nanohenry is
    then not the difference of two teraohms. `rest` holds nearly coincident poles that no eigenvector could separate.
    """

    poles: NDArray
    c: NDArray
    high_pass: NDArray
    rest: ModalBlock
    D: NDArray
    laurent: LaurentTerms

    @staticmethod
    def constant(D: NDArray, laurent: LaurentTerms) -> "ModalModel":
        none, m = np.zeros(0, complex), len(D)
        rest = ModalBlock(none.real, np.zeros((0, 0)), np.zeros((0, m)))
        return ModalModel(none, np.zeros((0, m), complex), none != 0, rest, D, laurent)

    @property
    def order(self) -> int:
        return len(self.poles) + int(np.count_nonzero(self.poles.imag)) + len(self.rest.S)

    def all_poles(self) -> NDArray:
        return np.concatenate([self.poles, np.linalg.eigvals(self.rest.S[:, None] * self.rest.A)])

    def _both_halves(self) -> tuple[NDArray, ...]:
        pair = self.poles.imag != 0
        return tuple(np.concatenate([x, x[pair].conj()]) for x in (self.poles, self.c, self.high_pass))

    def states(self, s: NDArray) -> NDArray:
        """Return the modal states for a unit input at each port, shaped (frequencies, states, ports)."""
        poles, c, _ = self._both_halves()
        return np.concatenate([c / (s[:, None] - poles)[:, :, None], self.rest.states(s)], axis=1)

    def proper(self, s: NDArray) -> NDArray:
        """Return the symmetric G at each s."""
        (poles, c, high_pass), m = self._both_halves(), len(self.D)
        G = np.empty((len(s), m, m), complex)
        step = max(1, NUMBERS_AT_ONCE // max(1, c.size + self.rest.A.size))
        for start in range(0, len(s), step):
            z = s[start : start + step]
            gain = np.where(high_pass, z[:, None] / poles, 1) / (z[:, None] - poles)
            G[start : start + step] = ((c.T * gain[:, None]).reshape(len(z) * m, len(c)) @ c).reshape(len(z), m, m)
            if len(self.rest.S):
                G[start : start + step] += self.rest.b.T @ self.rest.states(z)
        return G + self.D

    def response(self, s: NDArray) -> NDArray:
        return self.laurent.response(s, self.proper(s))

    def dc_value(self) -> NDArray:
        """Return the term in s⁰ of H at s = 0."""
        return self.laurent.signature[:, None] * self.proper(np.zeros(1))[0].real

    def with_feedthrough(self, change: NDArray) -> "ModalModel":
        return replace(self, D=self.D + change)

    def blended(self, share: float) -> "ModalModel":
        """Return (1 − share) G(s) + share G(0): resistance is added at every frequency, and DC is kept."""
        root, at_dc = np.sqrt(1 - share), self.proper(np.zeros(1))[0].real
        rest = replace(self.rest, b=root * self.rest.b)
        return replace(self, c=root * self.c, rest=rest, D=(1 - share) * self.D + share * at_dc)

    def damped(self, tau: float) -> "ModalModel":
        """Return G(s/(1 + sτ)) on the same states. It is as passive as G, and has no pole beyond 1/τ."""
        shrink = 1 / (1 - tau * self.poles)
        poles, c, high_pass = self._both_halves()
        of_modes = (c.T * np.where(high_pass, 0, tau / (1 - tau * poles))) @ c
        S, A, b = self.rest.S, self.rest.A, self.rest.b
        resolvent = np.linalg.inv(np.diag(S) - tau * A)
        rest = ModalBlock(S, S[:, None] * resolvent @ A, S[:, None] * resolvent @ b)
        D = self.D + of_modes.real + tau * b.T @ resolvent @ b
        return replace(self, poles=self.poles * shrink, c=self.c * shrink[:, None], rest=rest, D=D)

    def expanded(self, sigma: float) -> ReducedModel:
        """Return the same model, on the same states, as its expansion about σ."""
        system, _ = self.state_space()
        at_sigma = symmetric(self.proper(np.array([sigma]))[0].real)
        return replace(ReducedModel.from_state_space(system.S, system.A, system.b, sigma, self.laurent), G=at_sigma)

    def blocks(self) -> list[ModalBlock]:
        """Return the real diagonal blocks."""
        blocks = [self.rest] if len(self.rest.S) else []
        for p, c, high_pass in zip(self.poles, self.c, self.high_pass, strict=True):
            if p.imag:
                A, b = np.array([[p.real, p.imag], [p.imag, -p.real]]), np.sqrt(2) * np.array([c.real, c.imag])
                blocks.append(ModalBlock(np.array([1.0, -1.0]), A, b, high_pass))
            else:
                S = np.array([-1.0 if c.imag.any() else 1.0])
                blocks.append(ModalBlock(S, S[None] * p.real, (c.real + c.imag)[None], high_pass))
        return blocks

    def state_space(self) -> tuple[ModalBlock, NDArray]:
        """Return one block and the D of G(s) = bᵀ(sS − A)⁻¹b + D."""
        blocks, (poles, c, high_pass) = self.blocks() or [self.rest], self._both_halves()
        S, A, b = zip(*((block.S, block.A, block.b) for block in blocks), strict=True)
        return ModalBlock(np.concatenate(S), block_diag(*A), np.vstack(b)), self.D + (c.T * high_pass / poles @ c).real

    def pruned(self, sizes: NDArray) -> "ModalModel":
        """Zero the couplings that are round-off, given the size of each port's own response."""
        relative = self.c / np.sqrt(sizes)
        floor = ROUND_OFF * abs(relative).max(axis=1, keepdims=True, initial=0)
        c = self.c.real * (abs(relative.real) > floor) + 1j * self.c.imag * (abs(relative.imag) > floor)
        own = np.sqrt(np.minimum(sizes, abs(self.D.diagonal())))
        return replace(self, c=c, D=self.D * (abs(self.D) > ROUND_OFF * own * own[:, None]))
