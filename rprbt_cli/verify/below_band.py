"""What a circuit does below the band: how far down its response keeps changing, and a model's error there."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.model.modal import ModalModel
from rprbt_cli.riccati.equation import resonant
from rprbt_cli.verify.budget import CHEAP_SOLVE, SLOWEST, ErrorBudget, resonance_search
from rprbt_cli.verify.original import Original
from rprbt_cli.verify.peaks import along_axis

# Each step down multiplies the frequency by a ratio between these.
SHORTEST_STEP = 0.3
LONGEST_STEP = 1e-3
LONGEST_MEASURING_STEP = 1e-2  # where the solves also measure an error

NEGLIGIBLE_RESPONSE = 1e-12  # a response this far below a port's own is round-off, and has no corner
STILL_INDUCTIVE = 0.1  # the share of one direction that is still inductive, a decade below its corner


def settled_below(original: Original, accuracy: float) -> float:
    """Return an ω, at most the bottom of the band, with no pole or zero below it that shows at the ports.

    Below it H(s) = M₋₁/s + H₀ + s H₁ to `accuracy`, and the same terms lead all the way to DC.
    """
    bottom = original.band[0]
    below_poles = min(_steps_past_poles(original, accuracy, bottom, LONGEST_STEP), default=bottom)
    return _below_zeros(original, below_poles)


def error_below(original: Original, model: ModalModel, budget: ErrorBudget) -> tuple[float, float]:
    """Return the largest error that full solves below the band find in a model, and its ω.

    Where solves are dear, they are few, and end once the error is worth a warning.
    """
    bottom = original.band[0]
    cheap = original.states.work <= CHEAP_SOLVE
    metric = replace(original.metric, lowest=0.0, highest=np.inf)
    worst = (0.0, bottom)
    for omega in _frequencies_below(original, budget.warning_limit, cheap):
        if omega >= bottom:
            continue
        if omega not in original.samples:
            original.sample([omega])
        predicted = model.response(along_axis(np.array([omega])))
        error = float(metric.errors(original.samples[omega][None], predicted)[0])
        worst = max(worst, (error, omega))
        if not cheap and error > budget.warning_limit:
            break
    return worst


def near_dc(original: Original, omega: float) -> NDArray:
    """Return H₀ + M₋₁/s + s H₁ at two real s, ω and far below, with every state taken to add to H₁."""
    return _leading_terms(original, omega * np.array([1, 1e-3])) + np.diag(original.metric.least)


def _frequencies_below(original: Original, accuracy: float, cheap: bool) -> Iterator[float]:
    """Yield the ω at which a model is measured below the band: steps down past the poles, then a grid past the zeros.

    The grid has four points a decade from the band down if solves are `cheap`, and else one in two from the last step.
    """
    bottom = original.band[0]
    below_poles = bottom
    first = bottom * np.sqrt(LONGEST_MEASURING_STEP)
    for omega in _steps_past_poles(original, accuracy, first, LONGEST_MEASURING_STEP):
        below_poles = min(below_poles, omega)
        yield omega
    below_zeros = _below_zeros(original, below_poles)
    top = bottom if cheap else below_poles
    per_decade = 4 if cheap else 0.5
    steps = int(np.ceil(np.log10(top / below_zeros) * per_decade))
    yield from np.geomspace(top, below_zeros, steps + 1)[1:]


def _steps_past_poles(original: Original, accuracy: float, omega: float, longest_step: float) -> Iterator[float]:
    """Solve at `omega` and at ever lower ω, and yield each, until the states ξ are those of DC to `accuracy`.

    The measure is ω ‖(ξ(jω) − ξ(0)) W‖², with W ≈ |H|^−½. A mode r/(1 + sτ) adds (r/|H|) (ωτ)³/(1 + (ωτ)²) to that
    sum of squares. So nothing cancels, and the slower a mode is, the more it stands out, however large the resistance
    that it hides behind.
    """
    states = original.states
    bottom = original.band[0]
    goal, _ = resonance_search(accuracy, resonant(states), states.work <= CHEAP_SOLVE)
    H_at_bottom = _dc_asymptote(original, np.array([1j * bottom]))[0]
    if _reactive_share(original, bottom, H_at_bottom, original.dc.states) <= goal:
        return  # all the modes together, at (r/|H|) ωτ each, are negligible
    exponent = 3.0  # of ω in the measure, as the last two solves show it
    previous = None
    while omega > SLOWEST:
        ((_, H, xi),) = original.solve([omega], keep_states=True)
        yield omega
        excess = _reactive_share(original, omega, H, xi - original.dc.states) / goal
        if not excess > 1:
            return
        if previous:
            previous_omega, previous_excess = previous
            exponent = float(np.clip(np.log(excess / previous_excess) / np.log(omega / previous_omega), 1, 3))
        previous = (omega, excess)
        omega = omega * float(np.clip(excess ** (-1 / exponent) / 2, longest_step, SHORTEST_STEP))
    yield SLOWEST


def _reactive_share(original: Original, omega: float, H: NDArray, xi: NDArray) -> float:
    """Return the reactive power of the states ξ over the apparent power at the ports, for the worst input."""
    W = original.metric.weight(H)
    return omega * float(np.linalg.eigvalsh(W.conj().T @ (xi.conj().T @ xi) @ W)[-1])


def _dc_asymptote(original: Original, s: NDArray) -> NDArray:
    """Return M₋₁/s + H₀ + s M₁ at each s: the response with its proper part held at its DC value."""
    G = original.dc.G
    return original.laurent.response(s, np.broadcast_to(G, (len(s), *G.shape)))


def _leading_terms(original: Original, s: NDArray) -> NDArray:
    """Return M₋₁/s + H₀ + s H₁ at each s, where H₁ = M₁ + ξᵀξ for the states ξ at DC."""
    xi = original.dc.states
    return _dc_asymptote(original, s) + s[:, None, None] * (xi.T @ xi)


def _below_zeros(original: Original, omega: float) -> float:
    """Return a frequency below the corners, as R/L and 1/√(LC), at which an impedance stops falling. Nothing is solved.

    `omega` lies below the poles. At a real s, tr(H⁻¹ s H₁) counts the directions in which s H₁ leads. One that sinks
    into round-off stays counted.
    """
    if omega <= SLOWEST:
        return omega
    s = omega / 10.0 ** np.arange(int(np.log10(omega / SLOWEST)) + 1)
    xi = original.dc.states
    W1 = original.laurent.W1
    H = _leading_terms(original, s)
    own = original.metric.sizes(H)
    floor = (NEGLIGIBLE_RESPONSE * own + original.metric.least)[:, :, None] * np.eye(len(W1))
    scale = np.sqrt(own[:, :, None] * own[:, None, :])
    rising = s[:, None, None] * (xi.T @ xi + W1 @ W1.T) + floor
    directions = np.trace(np.linalg.solve((H + floor) / scale, rising / scale), axis1=1, axis2=2)
    fewest_below = np.minimum.accumulate(directions[::-1])[::-1]
    above_a_corner = np.flatnonzero(directions - fewest_below > STILL_INDUCTIVE)
    if not len(above_a_corner):
        return omega
    return float(s[above_a_corner[-1] + 1])
