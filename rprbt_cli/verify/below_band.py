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
    """Return an ω, at most the bottom of the band, below which no pole or zero shows at the ports.

    From there down to DC, the port matrix is H(s) = M₋₁/s + H₀ + s H₁ with constant coefficients, to the error
    `accuracy`. So a model need not be measured any lower. The solves that this takes join the samples of `original`.
    """
    bottom = original.band[0]
    below_poles = min(_steps_past_poles(original, accuracy, bottom, LONGEST_STEP), default=bottom)
    return _below_zeros(original, below_poles)


def error_below(original: Original, model: ModalModel, budget: ErrorBudget) -> tuple[float, float]:
    """Return the model's largest error in S below the band, against solves of the original, and its ω in rad/s.

    The solves join the samples of `original`. If they are costly, few are made, and they end once the error is large
    enough for a warning.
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
    """Return the low-frequency asymptote M₋₁/s + H₀ + s H₁ of the port matrix, at the real s = ω and s = ω/1000.

    The shape is (2, ports, ports), and nothing is solved. H₁ counts the energy of every capacitor and inductor as
    positive. Each port's negligible response is added to the diagonal, to keep it clear of zero.
    """
    return _leading_terms(original, omega * np.array([1, 1e-3])) + np.diag(original.metric.least)


def _frequencies_below(original: Original, accuracy: float, cheap: bool) -> Iterator[float]:
    """Yield the ω at which to measure a model below the band: steps down past the poles, then a grid past the zeros.

    The steps solve the original as they go. If solves are `cheap`, the grid has four points a decade and starts at the
    bottom of the band. Otherwise it has one point in two decades, and starts at the last step.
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
    """Solve the original at `omega` and at ever lower ω, and yield each ω, until no pole that matters lies lower.

    That is so once the states ξ (the capacitor voltages and inductor currents, scaled to their energy) have their DC
    values to `accuracy`. Nothing is yielded if they are negligible already at the bottom of the band. A step multiplies
    ω by no less than `longest_step`. If the steps pass `SLOWEST`, that is yielded last, without a solve.

    The measure is ω ‖(ξ(jω) − ξ(0)) W‖², where W ≈ |H|^−½ for the port matrix H. A mode r/(1 + sτ) adds
    (r/|H|) (ωτ)³/(1 + (ωτ)²) to that sum of squares. So nothing cancels, and the slower a mode is, the more it stands
    out, however large the resistance that it hides behind.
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
    """Return the reactive power of the states `xi` over the apparent power at the ports, for the worst mix of inputs.

    `xi` has a column for a unit input at each port, scaled so that its square is stored energy. H is the port matrix at
    ω.
    """
    W = original.metric.weight(H)
    return omega * float(np.linalg.eigvalsh(W.conj().T @ (xi.conj().T @ xi) @ W)[-1])


def _dc_asymptote(original: Original, s: NDArray) -> NDArray:
    """Return the port matrix at each s as M₋₁/s + H₀ + s M₁: its poles at 0 and ∞, and the DC value H₀ of all else."""
    G = original.dc.G
    return original.laurent.response(s, np.broadcast_to(G, (len(s), *G.shape)))


def _leading_terms(original: Original, s: NDArray) -> NDArray:
    """Return the low-frequency asymptote M₋₁/s + H₀ + s H₁ of the port matrix, at each s.

    H₁ = M₁ + ξᵀξ, where M₁ belongs to the pole at ∞, and ξᵀξ is the energy in the capacitors and inductors at DC.
    """
    xi = original.dc.states
    return _dc_asymptote(original, s) + s[:, None, None] * (xi.T @ xi)


def _below_zeros(original: Original, omega: float) -> float:
    """Return an ω, at most `omega`, below every zero of the port matrix H: the corners, as R/L, where it stops falling.

    `omega` must lie below the poles, so that H(s) ≈ M₋₁/s + H₀ + s H₁ and nothing need be solved. At a real s,
    tr(H⁻¹ s H₁) counts the directions in which s H₁ leads. The result is the decade from which that count falls no
    further. A direction that sinks into round-off stays counted.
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
