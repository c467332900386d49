"""A projected model so accurate that it can stand in for the original at its ports, at every frequency of the band."""

from collections.abc import Iterable, Iterator
from itertools import starmap

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.errors import Breakdown
from rprbt_cli.model.decompose import decompose
from rprbt_cli.model.krylov import GreedyKrylov, KrylovSample
from rprbt_cli.model.modal import NUMBERS_AT_ONCE
from rprbt_cli.riccati.equation import resonant
from rprbt_cli.support.settings import Fraction, Progress
from rprbt_cli.verify.budget import CHEAP_SOLVE, resonance_search
from rprbt_cli.verify.order_bound import CardLimit
from rprbt_cli.verify.original import Original
from rprbt_cli.verify.peaks import along_axis, band_grid, local_maxima
from rprbt_cli.verify.split_basis import SplitBasis

# An error goes with the square of an amplitude, so these two amplitudes are multiples of the root of the error sought.
WEAKEST_AMPLITUDE = 0.1  # earns a basis vector: a hundredth of the error each, as many such may add up
SETTLED_AMPLITUDE = 1.0  # of all that is new in a solution; on lines, the error is then at most half of that sought

RESONANCE_AMPLITUDE = 1e-6  # the weakest kept if there may be resonances: it shows one far below the error sought
FINEST_AMPLITUDE = 1e-13  # the weakest kept where solves are cheap, or once a coarser one has proved too coarse
DC_AMPLITUDE = 1e-7  # DC is held to a tighter limit than the band, and to the same whatever the tolerance
MAX_SURROGATE_ORDER = 4000  # each round takes a dense eigendecomposition of this size
KEPT_BASIS_BYTES = 2**25  # a larger basis is freed for the methods, and built again if it must be refined
MAX_MODE_CONDITION = 3e4  # ten times that of a written model, as these modes are never rounded into cards
NEARLY_DONE_ERROR = 1e-2  # from this error, a few solves may finish the work
BLIND_ERROR = 0.3  # with this error the model predicts nothing, not even where to solve
LEAST_EXPLAINED = 1e-10  # an error is round-off if what is new in the solutions accounts for less than this share of it
SOLUTIONS_AT_ONCE = 32  # that are orthogonalised together; fewer wait on memory, and more are no faster
FIRST_BASIS_SHARE = 0.3  # of the work, roughly, is done before the error starts to fall
SOLVE_COST = 100  # a solve takes as long as decomposing a model whose order³ is this many times states × ports


class Surrogate(GreedyKrylov):
    """A projected model so accurate that it stands in for the original circuit when smaller models are measured.

    It grows by solving the circuit where its own residual peaks, and adding the solutions to its basis, until fresh
    solves there agree with it. Frequencies are in rad/s, and errors are ‖S − S_model‖₂. A solution's *new amplitude* is
    the norm of its part outside the basis, scaled so that its square is about the error of leaving that out.

    After the first `refine`, `model` is the projection, `modal` its modal form, and `vectors` maps the modal states to
    the model's. `error` is the largest disagreement with the last solves, which the model had not seen. A resonance
    that they all missed would be an error of less than `hidden_peak`. Only `refine` changes any of these.
    """

    def __init__(self, original: Original, progress: Progress, limit: CardLimit | None = None) -> None:
        super().__init__(error=np.inf)
        self.original = original
        self.cheap = original.states.b.size <= CHEAP_SOLVE
        self.hidden_peak = np.inf
        self._progress = progress
        self._limit = limit
        self._held_basis: SplitBasis | None = None
        self._goal = np.inf  # for the error at the samples
        self._threshold = np.inf  # the weakest amplitude that earns a basis vector
        self._new_at: dict[float, float] = {}  # the amplitude that was new in the solution at each ω
        self._share_done = 0.0

    def refine(self, accuracy: float, also: Iterable[float] = ()) -> None:
        """Grow the model, in place, until its error is within `accuracy` or round-off stops it; `error` says which.

        A circuit with both L and C is refined well beyond that, so that no faint resonance hides between the samples.
        The frequencies `also` are solved in the first round. Raises Breakdown if too many states are needed, and
        NoSmallerModel if the card limit cannot be met.
        """
        may_resonate = resonant(self.original.states)
        self._goal, self.hidden_peak = resonance_search(accuracy, may_resonate, self.cheap)
        if self.cheap:
            self._threshold = FINEST_AMPLITUDE
        else:
            self._threshold = min(self._threshold, WEAKEST_AMPLITUDE * self._goal**0.5)
            if may_resonate:
                self._threshold = min(self._threshold, RESONANCE_AMPLITUDE)
        self._share_done = 0.0
        if self._held_basis is None:
            self._build_basis()
        self._converge(self._goal, enough=accuracy, first=also)
        if self._basis.bytes > KEPT_BASIS_BYTES:
            self._held_basis = None

    def dc_states(self) -> NDArray:
        """Return the states of `model` at DC, for a unit input at each port."""
        return (self.vectors @ self.modal.states(np.zeros(1))[0]).real

    # The steps of the greedy loop.

    def _suspects(self) -> list[float]:
        """Return the ω to solve next: the peaks of the model's residual, highest first, as many as one round takes.

        If the peaks are fewer, the middle of the widest gap between the solved frequencies is added.
        """
        samples = self.original.samples
        omega = band_grid(self.original.band, self.modal.all_poles(), per_decade=6, linear=24)
        residual = self._residual_norms(omega)
        residual[np.isin(omega, list(samples))] = 0
        peaks = omega[local_maxima(np.nan_to_num(residual))]
        solved = np.log(sorted(samples))
        widest = int(np.argmax(np.diff(solved))) if len(solved) > 1 else 0
        in_widest_gap = np.exp(solved[widest : widest + 2].mean())
        return [*peaks, in_widest_gap][: self._solves_per_round()]

    def _solve(self, omegas: list[float]) -> Iterator[KrylovSample]:
        """Solve the original circuit at each ω, and yield its port matrix H(jω) and its states as a sample."""
        return starmap(KrylovSample, self.original.solve(omegas, keep_states=True))

    def _error_of(self, sample: KrylovSample) -> float:
        """Return ‖S − S_model‖₂ at the frequency of one exact solve, for the worst reference impedance."""
        predicted = self.modal.response(along_axis(np.array([sample.omega])))
        return float(self.original.metric.errors(sample.H[None], predicted)[0])

    def _learn(self, sample: KrylovSample, goal: float) -> float:
        """Add one exact solution to the basis, and return its new amplitude. `goal` is not used."""
        return self._extend_basis([sample], self._threshold)

    def _round(self, omegas: list[float], goal: float) -> float:
        """Solve at `omegas`, set `error`, add to the basis each solution missed by over `goal`, and report progress.

        Return the largest new amplitude among those added, or 0 if none was.
        """
        new = super()._round(omegas, goal)
        share_of_digits = min(1, np.log(self.error + FINEST_AMPLITUDE**2) / np.log(goal))
        self._report(FIRST_BASIS_SHARE + (1 - FIRST_BASIS_SHARE) * share_of_digits)
        return new

    def _has_grown(self, new: float) -> bool:
        """Say whether the basis has gained vectors since the last projection, so that projecting again is worthwhile.

        If finding the modes is costly, it is also False when `new`, the round's largest new amplitude, is far too small
        to account for `error`.
        """
        if self._decomposing_is_dear() and new**2 < LEAST_EXPLAINED * self.error:
            return False
        return self._basis.order > self.model.order

    def _update_model(self) -> None:
        """Project on the basis again. If that is costly and the error still large, first solve between the samples."""
        if self._decomposing_is_dear() and self.error > BLIND_ERROR:
            self._sample_gaps()
        self._project()

    def _try_finer_basis(self) -> bool:
        """Rebuild the basis and the model with the weakest directions kept too. Return False if they are already."""
        if self._threshold <= FINEST_AMPLITUDE:
            return False
        self._threshold = FINEST_AMPLITUDE
        self._build_basis()
        return True

    # The basis and the projection.

    @property
    def _basis(self) -> SplitBasis:
        """The basis, which is always held while the surrogate is being refined."""
        assert self._held_basis is not None
        return self._held_basis

    def _build_basis(self) -> None:
        """Build a new basis from solves of the circuit and from its DC solution, and project on it.

        The first time, it solves at one frequency in every two decades, and then limits the original's reference
        impedances to the range seen. Later it solves again at every frequency that has been added to a basis.
        """
        original = self.original
        low, high = original.band
        is_first = not self._new_at
        if is_first:
            count = int(np.log10(high / low) / 2 + 2.01)  # both ends are among them; 0.01 is for rounding
            omegas = sorted(np.geomspace(low, high, count), reverse=True)
        else:
            omegas = sorted(self._new_at, reverse=True)
        self._held_basis = SplitBasis(original)
        for sample in self._solve(omegas):
            self._extend_basis([sample], self._threshold)
            self._report(FIRST_BASIS_SHARE * (1 + omegas.index(sample.omega)) / len(omegas))
            del sample  # frees its vectors before the next solve
        weights = np.sqrt(max(low, original.sigma / 100) / original.metric.sizes(original.samples[low]))
        emphasis = max(10, self._threshold / DC_AMPLITUDE)
        self._basis.extend([(original.dc.states, np.diag(weights * emphasis))], self._threshold)
        self._project()
        if is_first:
            original.bound_references()

    def _extend_basis(self, samples: Iterable[KrylovSample], threshold: float) -> float:
        """Add to the basis the directions of these solutions with a new amplitude above `threshold`.

        Return the largest new amplitude of any solution, and record each by its ω. The states are first multiplied by
        √(ω + σ) |H|^−½, where H is the port matrix and σ the expansion point. A direction's squared amplitude is then
        the error in S of leaving it out.
        """
        original = self.original
        weighted = {
            omega: (states, np.sqrt(omega + original.sigma) * original.metric.weight(H)) for omega, H, states in samples
        }
        new = self._basis.extend(list(weighted.values()), threshold)
        self._new_at.update(zip(weighted, new.tolist(), strict=True))
        return float(new.max())

    def _sample_gaps(self) -> None:
        """Grow the basis by solving in the widest gaps between the solved ω, until two rounds add next to nothing.

        The model is not updated meanwhile. One that lacks many resonances has a large residual everywhere, so finding
        its modes would not tell where to solve. Raises NoSmallerModel if the card limit cannot be met.
        """
        basis = self._basis
        ports = len(self.model.G)
        first_order = basis.order
        count = max(2, min(first_order // (8 * ports), SOLUTIONS_AT_ONCE // ports))
        settled = SETTLED_AMPLITUDE * self._goal**0.5
        weakest = WEAKEST_AMPLITUDE * self._goal**0.5
        quiet_rounds = 0
        while quiet_rounds < 2 and basis.order <= MAX_SURROGATE_ORDER:  # one may be luck, and a second is cheap
            if self._limit:
                self._limit.check(self.original, basis.order)
            order = basis.order
            omegas = _in_widest_gaps(self._new_at, self.original.band[1], count)
            # Weaker directions may add up over the solutions. Compressing removes those that do not.
            new = self._extend_basis(self._solve(omegas), weakest / 3)
            quiet_rounds = 0 if new > settled and basis.order > order else quiet_rounds + 1
            self._report(1 - (1 - FIRST_BASIS_SHARE) * 0.5 ** (basis.order / first_order - 1))  # the end is not known
        basis.compress(weakest)

    def _project(self) -> None:
        """Set `model`, `modal` and `vectors` by projecting on the basis. Raises Breakdown if that is too large."""
        if self._basis.order > MAX_SURROGATE_ORDER:
            raise Breakdown(
                f"the band holds more resonances than {MAX_SURROGATE_ORDER} states can follow; lower --fmax"
            )
        self._projected = self._basis.project()
        self.model = self._projected.model
        self.modal, self.vectors = decompose(self.model, self.original.band, self.original.sizes(), MAX_MODE_CONDITION)

    def _residual_norms(self, omega: NDArray) -> NDArray:
        """Estimate how badly the model's solution fails the full circuit's equations: one number for each ω.

        The circuit is not solved. The error in S goes with the square of the result, so its peaks show where to solve
        next.

        The circuit's states ξ obey (S + (s − σ) M) ξ = g, as in `ReducedModel`. The model gives ξ ≈ V y, for the basis
        V and its own states y. The result is ‖(g − (S + (s − σ) M) V y) W‖ (σ + ω)/√ω, where W scales the port inputs
        to unit apparent power, and the norm is taken of a short random sketch.
        """
        sketch = self._projected
        sigma = self.model.sigma
        SV_and_MV = self.vectors.T @ np.vstack([sketch.SV, sketch.MV]).T
        result = (sigma + omega) / np.sqrt(omega)
        batches = 1 + len(omega) * self.model.g.size // NUMBERS_AT_ONCE
        for some in np.array_split(np.arange(len(omega)), batches):
            s = along_axis(omega[some])
            W = self.original.metric.weight(self.modal.response(s))
            y = W.mT @ self.modal.states(s).mT
            products = (np.concatenate(y) @ SV_and_MV).reshape(*y.shape[:2], -1)
            SVy, MVy = np.split(products, 2, axis=2)
            residual = W.mT @ sketch.g.T - SVy - (s - sigma)[:, None, None] * MVy
            result[some] *= np.linalg.norm(residual, axis=(1, 2))
        return result

    # The cost of the steps.

    def _solves_per_round(self) -> int:
        """Return how many frequencies to solve in the next round: enough to grow the basis by a share of its size.

        Once the error is small it may be fewer: as many as take half the time of finding the modes, from two to eight.
        """
        order = self.model.order
        count = 2 + order // (12 * len(self.model.G))
        if self.error < NEARLY_DONE_ERROR:
            return min(count, int(np.clip(self._solves_per_decomposition(order) / 2, 2, 8)))
        return count

    def _solves_per_decomposition(self, order: int) -> float:
        """Return how many full solves take as long as finding the modes of a model of this order."""
        return order**3 / (SOLVE_COST * max(self.original.states.work, CHEAP_SOLVE))

    def _decomposing_is_dear(self) -> bool:
        """Say whether finding the modes for the present basis takes longer than a full solve."""
        return self._solves_per_decomposition(self._basis.order) > 1

    def _report(self, share_done: float) -> None:
        """Pass the share of the work done, from 0 to 1, to the progress callback. The share shown never falls."""
        self._share_done = max(self._share_done, share_done)
        detail = f"{len(self.original.samples)} frequencies, {self._basis.order} states"
        if np.isfinite(self.error):
            detail += f", error {self.error:.1e}"
        self._progress("sample", Fraction(detail, self._share_done))


def _in_widest_gaps(new_at: dict[float, float], top: float, count: int) -> list[float]:
    """Return an ω near the middle of each of the `count` widest gaps between the frequencies solved so far.

    `new_at` maps each solved ω, in the order of solving, to the norm of what its solution added to the basis. A gap
    counts for less if the end that was solved later added little. Widths are taken in arcsin(ω/top), where `top` is the
    top of the band: like any interpolation, this one needs its points closer at the edge.
    """
    omega, new = np.array(list(new_at.items())).T
    ascending = np.argsort(omega)
    angle = np.arcsin(np.minimum(omega[ascending] / top, 1))
    width = np.diff(angle)
    new_at_later_end = new[np.maximum(ascending[1:], ascending[:-1])]
    widest = np.argsort(-width * np.minimum(new_at_later_end, 1) ** 0.125, kind="stable")[:count]
    return (top * np.sin(angle[widest] + 0.47 * width[widest])).tolist()  # off centre, as a line's resonances are even
