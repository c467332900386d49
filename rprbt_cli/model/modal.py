"""A model as a sum of modes: cheap to evaluate, and sparse to write. It serves ports and sources alike."""

from dataclasses import dataclass, replace
from typing import Generic, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from rprbt_cli.mna.dynamics import LaurentTerms
from rprbt_cli.model.reduced import ReducedModel, symmetric

NUMBERS_AT_ONCE = 2**20  # in one batch of dense work, which bounds its memory and keeps it near the cache
COUPLING_NOISE = 1e-13  # a coupling this far below its neighbours is what the eigenvectors leave of a zero


class ImproperTerms(Protocol):
    """The terms of a response that grow without bound at s = 0 or s = ∞."""

    def response(self, s: NDArray, proper: NDArray) -> NDArray:
        """Return H at each s, given its proper part at each."""


Improper = TypeVar("Improper", bound=ImproperTerms)


@dataclass(frozen=True)
class ModalBlock:
    """The real term cᵀ(sS − A)⁻¹b or, if `high_pass`, that term less its value at s = 0. S holds signs."""

    S: NDArray
    A: NDArray
    b: NDArray  # (states, inputs)
    c: NDArray  # (states, outputs)
    high_pass: bool = False

    @staticmethod
    def empty(outputs: int, inputs: int) -> "ModalBlock":
        return ModalBlock(np.zeros(0), np.zeros((0, 0)), np.zeros((0, inputs)), np.zeros((0, outputs)))

    def states(self, s: NDArray) -> NDArray:
        """Return (sS − A)⁻¹b at each s."""
        return np.linalg.solve(s[:, None, None] * np.diag(self.S) - self.A, self.b[None])


@dataclass(frozen=True)
class ModalModel(Generic[Improper]):
    """G(s) = D + Σ c bᵀ/(s − p) + `rest`, to which `laurent` adds the terms at s = 0 and s = ∞.

    A complex pole stands for its conjugate too. At a real pole, b and c are both real or both imaginary.

    A `high_pass` mode has its value at s = 0 taken out, leaving c bᵀ s/(p (s − p)). A teraohm across a nanohenry is
    then not the difference of two teraohms. `rest` holds nearly coincident poles that no eigenvector could separate.

    A model at ports is reciprocal: b = c, D is symmetric, and `laurent` is `LaurentTerms`. A model from sources to
    outputs is a `Transfer` (see transfer.py), and need not be square.
    """

    poles: NDArray
    b: NDArray  # (poles, inputs)
    c: NDArray  # (poles, outputs)
    high_pass: NDArray
    rest: ModalBlock
    D: NDArray  # (outputs, inputs)
    laurent: Improper

    @staticmethod
    def constant(D: NDArray, laurent: Improper) -> "ModalModel[Improper]":
        """Return the model without modes."""
        none = ModalBlock.empty(*D.shape)
        return ModalModel(np.zeros(0, complex), none.b + 0j, none.c + 0j, np.zeros(0, bool), none, D, laurent)

    @property
    def order(self) -> int:
        """The number of real states."""
        return len(self.poles) + int(np.count_nonzero(self.poles.imag)) + len(self.rest.S)

    def all_poles(self) -> NDArray:
        """Return the poles of the modes, and then those of `rest`."""
        return np.concatenate([self.poles, np.linalg.eigvals(self.rest.S[:, None] * self.rest.A)])

    def _with_conjugates(self) -> tuple[NDArray, ...]:
        """Return `poles`, `b`, `c` and `high_pass`, each followed by the conjugates of its complex modes."""
        pair = self.poles.imag != 0
        return tuple(np.concatenate([x, x[pair].conj()]) for x in (self.poles, self.b, self.c, self.high_pass))

    def states(self, s: NDArray) -> NDArray:
        """Return the modal states for each unit input, shaped (frequencies, states, inputs)."""
        poles, b, _, _ = self._with_conjugates()
        return np.concatenate([b / (s[:, None] - poles)[:, :, None], self.rest.states(s)], axis=1)

    def proper(self, s: NDArray) -> NDArray:
        """Return G at each s, shaped (frequencies, outputs, inputs)."""
        poles, b, c, high_pass = self._with_conjugates()
        outputs, inputs = self.D.shape
        G = np.empty((len(s), outputs, inputs), complex)
        step = max(1, NUMBERS_AT_ONCE // max(1, c.size + self.rest.A.size))
        for start in range(0, len(s), step):
            z = s[start : start + step]
            gain = np.where(high_pass, z[:, None] / poles, 1) / (z[:, None] - poles)
            weighted = (c.T * gain[:, None]).reshape(len(z) * outputs, len(poles))
            G[start : start + step] = (weighted @ b).reshape(len(z), outputs, inputs)
            if len(self.rest.S):
                G[start : start + step] += self.rest.c.T @ self.rest.states(z)
        return G + self.D

    def response(self, s: NDArray) -> NDArray:
        """Return H at each s."""
        return self.laurent.response(s, self.proper(s))

    def with_feedthrough(self, change: NDArray) -> Self:
        """Return the model with `change` added to D."""
        return replace(self, D=self.D + change)

    def without_high_pass(self) -> Self:
        """Return the same response with every mode as c bᵀ/(s − p). Its D is the value of G at s = ∞."""
        poles, b, c, high_pass = self._with_conjugates()
        at_infinity = self.D + (c.T * high_pass / poles @ b).real
        return replace(self, high_pass=np.zeros_like(self.high_pass), D=at_infinity)

    def blended(self, share: float) -> Self:
        """Return (1 − share) G(s) + share G(0): resistance is added at every frequency, and DC is kept."""
        root = np.sqrt(1 - share)
        at_dc = self.proper(np.zeros(1))[0].real
        rest = replace(self.rest, b=root * self.rest.b, c=root * self.rest.c)
        return replace(self, b=root * self.b, c=root * self.c, rest=rest, D=(1 - share) * self.D + share * at_dc)

    def damped(self, tau: float) -> Self:
        """Return G(s/(1 + sτ)) on the same states. It is as passive as G, and has no pole beyond 1/τ."""
        poles, b, c, high_pass = self._with_conjugates()
        of_modes = (c.T * np.where(high_pass, 0, tau / (1 - tau * poles))) @ b
        rest = self.rest
        resolvent = np.linalg.inv(np.diag(rest.S) - tau * rest.A)
        of_rest = tau * rest.c.T @ resolvent @ rest.b
        left = rest.S[:, None] * resolvent
        shrink = 1 / (1 - tau * self.poles)
        return replace(
            self,
            poles=self.poles * shrink,
            b=self.b * shrink[:, None],
            c=self.c * shrink[:, None],
            rest=ModalBlock(rest.S, left @ rest.A, left @ rest.b, left @ rest.c),
            D=self.D + of_modes.real + of_rest,
        )

    def blocks(self) -> list[ModalBlock]:
        """Return the real diagonal blocks: `rest` if it has states, and then one for each mode."""
        blocks = [self.rest] if len(self.rest.S) else []
        for mode in zip(self.poles, self.b, self.c, self.high_pass, strict=True):
            blocks.append(_real_block(*mode))
        return blocks

    def state_space(self) -> tuple[ModalBlock, NDArray]:
        """Return one block and the D of G(s) = cᵀ(sS − A)⁻¹b + D."""
        blocks = self.blocks() or [self.rest]
        system = ModalBlock(
            S=np.concatenate([block.S for block in blocks]),
            A=block_diag(*(block.A for block in blocks)),
            b=np.vstack([block.b for block in blocks]),
            c=np.vstack([block.c for block in blocks]),
        )
        return system, self.without_high_pass().D

    # The remaining methods are for models at ports.

    def dc_value(self: "ModalModel[LaurentTerms]") -> NDArray:
        """Return the term in s⁰ of H at s = 0."""
        return self.laurent.signature[:, None] * self.proper(np.zeros(1))[0].real

    def expanded(self: "ModalModel[LaurentTerms]", sigma: float) -> ReducedModel:
        """Return the same model, on the same states, as its expansion about σ."""
        system, _ = self.state_space()
        model = ReducedModel.from_state_space(system.S, system.A, system.b, sigma, self.laurent)
        return replace(model, G=symmetric(self.proper(np.array([sigma]))[0].real))

    def pruned(self: "ModalModel[LaurentTerms]", sizes: NDArray) -> "ModalModel[LaurentTerms]":
        """Zero the couplings that are round-off, given the size of each port's own response."""
        relative = self.c / np.sqrt(sizes)
        floor = COUPLING_NOISE * abs(relative).max(axis=1, keepdims=True, initial=0)
        c = self.c.real * (abs(relative.real) > floor) + 1j * self.c.imag * (abs(relative.imag) > floor)
        own = np.sqrt(np.minimum(sizes, abs(self.D.diagonal())))
        D = self.D * (abs(self.D) > COUPLING_NOISE * own * own[:, None])
        return replace(self, b=c, c=c, D=D)


def _real_block(p: complex, b: NDArray, c: NDArray, high_pass: bool) -> ModalBlock:
    """Return c bᵀ/(s − p) in real numbers: one state for a real p, and two for a complex p with its conjugate."""
    if p.imag:
        A = np.array([[p.real, p.imag], [p.imag, -p.real]])
        real_b = np.sqrt(2) * np.array([b.real, b.imag])
        real_c = np.sqrt(2) * np.array([c.real, c.imag])
        return ModalBlock(np.array([1.0, -1.0]), A, real_b, real_c, high_pass)
    S = np.array([-1.0 if c.imag.any() else 1.0])
    return ModalBlock(S, S[None] * p.real, (b.real + b.imag)[None], (c.real + c.imag)[None], high_pass)
