"""What the fits for AC and for transients share: their result, their surrogate, and the search for a low order."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from numpy.typing import NDArray

from rprbt_cli.circuit.subcircuit import SourceValue
from rprbt_cli.errors import Breakdown
from rprbt_cli.model.transfer import Transfer, with_slope
from rprbt_cli.sources.balance import BalancedTransfer, without_small_gains
from rprbt_cli.sources.equations import SourcedCircuit, dc_gain, driven_equations
from rprbt_cli.sources.inputs import InputGroup
from rprbt_cli.sources.surrogate import SourceSurrogate
from rprbt_cli.sources.transient import Trace
from rprbt_cli.support.settings import Progress

NEGLIGIBLE_TERM = 0.02  # of the tolerance; a smaller derivative term is the trace of a fast pole, and is dropped
SMALLEST_SCALE = 1e-3  # of the largest output; a smaller one has its error measured as if it were this large
MAX_SOLVED_COLUMNS = 400  # inputs or outputs, whichever are fewer; a solve for more fills the basis at two frequencies
ERROR_POINTS_PER_DECADE = 20  # frequencies at which an error is sampled, besides the resonances


@dataclass(frozen=True)
class Drive:
    """A small model of the output voltages that a circuit's sources cause, and the sources that feed that model.

    Input k of `model` is a source whose card has the fields `values[k]`: a V card, or an I card if k is among
    `currents`. `error` is relative to the size of the outputs, and None if the model is exact. `limit` is a sentence
    for the user on how long a transient it holds for.
    """

    values: Sequence[SourceValue]
    model: Transfer
    error: float | None = None  # None if it is exact
    traces: tuple[Trace, NDArray] | None = None  # the original's outputs, and the model's at the same times
    limit: str | None = None  # what its user must know
    currents: frozenset[int] = frozenset()


def new_surrogate(sourced: SourcedCircuit, inputs: InputGroup, corner: float, progress: Progress) -> SourceSurrogate:
    """Return a surrogate, a very accurate model, from the inputs to the outputs. Until `start` it is only the DC gain.

    `corner` is the ω in rad/s up to which the inputs' spectra reach. Raises Breakdown if both inputs and outputs are
    too many.
    """
    if min(len(sourced.outputs), len(inputs.values)) > MAX_SOLVED_COLUMNS:
        raise Breakdown(f"there are more than {MAX_SOLVED_COLUMNS} outputs, and as many different waveforms")
    equations = driven_equations(sourced, inputs.weights)
    return SourceSurrogate(equations, dc_gain(sourced, inputs.weights), corner, progress)


def smallest_model(
    model: Transfer, scale: NDArray, corners: NDArray, tol: float, error_of: Callable[[Transfer], float]
) -> tuple[Transfer, float]:
    """Return a reduction of `model` of low order whose `error_of` is within `tol`, and that error.

    `scale` is the voltage that each output's error is relative to, and `corners` the ω beyond which each input's
    spectrum falls. Negligible gains are dropped, and the order of a balanced truncation is bisected. Raises Breakdown
    if even the full order fails.
    """
    slope = model.laurent.M1
    slope_shows = abs(slope) @ corners > NEGLIGIBLE_TERM * tol * scale
    whole = without_small_gains(with_slope(model, slope * slope_shows[:, None]), scale, tol)
    if whole.order:
        found = _bisect_order(BalancedTransfer(whole, scale, corners), scale, tol, error_of)
        if found:
            return found
    error = error_of(whole)
    if not error <= tol:
        raise Breakdown(f"no model of what the sources deliver has an error below {error:.1e}")
    return whole, error


def _bisect_order(
    family: BalancedTransfer, scale: NDArray, tol: float, error_of: Callable[[Transfer], float]
) -> tuple[Transfer, float] | None:
    """Return the truncation of `family` of the lowest order that a bisection finds within `tol`, and its `error_of`.

    Return None if every order tried fails. Gains that are negligible beside `scale`, the size of each output, are
    dropped from each model before it is measured.
    """
    best = None
    failed = -1
    passed = family.largest + 1
    while passed - failed > 1:
        order = min((failed + passed) // 2, 2 * failed + 32)  # low orders are cheap to try, and the likely ones
        candidate = without_small_gains(family.of_order(order), scale, tol)
        error = error_of(candidate)
        if error <= tol:
            best = (candidate, error)
            passed = order
        else:
            failed = order
    return best
