"""The error budget: every accuracy that a stage works to, derived here from the one tolerance that was asked for.

All figures are errors in S, as ‖S − S_reduced‖₂, but for the Riccati residual and the Hankel values.
"""

from dataclasses import dataclass

import numpy as np

from rprbt_cli.support.notice import Notice
from rprbt_cli.support.settings import DEFAULT_TOL, Settings
from rprbt_cli.support.wording import hertz

BEST_ACCURACY = 1e-14  # no solve in double precision is more accurate
NOISE = 1e-9  # errors below this are round-off in a circuit of any size, and their peaks are not looked for
ROUGH = 0.05  # enough for a surrogate that only measures a model; the error found then sets the next accuracy
SURROGATE_MARGIN = 50  # the surrogate's error is added to the model's, and so costs 2% of the tolerance
SURROGATE_ERROR_SHARE = 0.1  # of the error allowed: fresh solves may find a surrogate off by this, and no more
RESONANCE_MARGIN = 20  # a faint resonance shows in samples beside it as an error this many times below its peak
CHEAP_SOLVE = 20_000  # states × ports up to which a solve costs next to nothing
CHEAP_SEARCH = 1e-8  # where solves are cheap, faint resonances are looked for down to this
RICCATI_MARGIN = 100  # a residual this far below the tolerance resolves the Hankel values that decide the order
CONVERGED = 1e-6  # the residual that is reported as converged, however loose the tolerance
HANKEL_MARGIN = 10  # a state whose Hankel value is this many tolerances is seldom spared
DECIDING_SHARE = 0.1  # of the tolerance: about the largest Hankel value that a model within it leaves out
SAMPLED_SHARE = 0.96  # of the tolerance, for an error found on a grid; the rest covers the last gap in the grid
PIECE_SHARES = (0.5, 0.1)  # of the tolerance for each piece, where errors can add at shared terminals; tried in turn
SLOWEST = 2e-12 * np.pi  # rad/s; no band goes lower. It is two decades below the pole of a teraohm and a millifarad
WARNING_MARGIN = 10  # an error below --fmin is worth a warning from this many tolerances
USELESS = 0.1  # an error at which a model of fixed order no longer resembles the original


@dataclass(frozen=True)
class ErrorBudget:
    """The band in hertz and the tolerance on the error in S, from which each stage's accuracy is derived.

    `tol` is None when only an order was asked for. With `from_dc` the tolerance holds below `fmin` too.
    """

    fmin: float
    fmax: float
    tol: float | None
    from_dc: bool = False

    @classmethod
    def of(cls, settings: Settings) -> "ErrorBudget":
        """Return the budget for the band and the tolerance of the settings."""
        return cls(settings.fmin, settings.fmax, settings.tol, settings.from_dc)

    @property
    def target(self) -> float:
        """The error that other accuracies are derived from: the tolerance, or the default one if there is none."""
        return self.tol or DEFAULT_TOL

    @property
    def sampled_limit(self) -> float:
        """The largest error that passes when it is sampled on a grid: just under the tolerance, or ∞ without one."""
        return SAMPLED_SHARE * (self.tol or np.inf)

    @property
    def surrogate_accuracy(self) -> float:
        """The error in S that the surrogate, which stands in for the original, is first built to: 2% of `target`."""
        return max(self.target / SURROGATE_MARGIN, BEST_ACCURACY)

    def surrogate_limit(self, model_error: float) -> float:
        """Return the largest error of the surrogate itself at which a `model_error` measured against it is trusted.

        That is a tenth of the tolerance or of `model_error`, whichever is larger.
        """
        return max(self.tol or NOISE, model_error) * SURROGATE_ERROR_SHARE

    @property
    def riccati_residual(self) -> float:
        """The relative residual at which the Riccati equation counts as solved."""
        return min(CONVERGED, self.target / RICCATI_MARGIN)

    @property
    def hankel_threshold(self) -> float:
        """The Hankel singular value above which balanced truncation is expected to keep a state."""
        return HANKEL_MARGIN * self.target

    @property
    def deciding_hankel_value(self) -> float:
        """About the largest Hankel singular value that a model within the tolerance leaves out."""
        return DECIDING_SHARE * self.target

    @property
    def piece_tolerances(self) -> list[float | None]:
        """The tolerances to try in turn, loosest first, when a network is cut at its terminals into pieces.

        Each applies to every piece, and is a share of `tol`, as the pieces' errors can add. All are None if `tol` is.
        """
        if self.tol is None:
            return [None for _ in PIECE_SHARES]
        return [share * self.tol for share in PIECE_SHARES]

    @property
    def warning_limit(self) -> float:
        """The error below `fmin` from which a warning is due."""
        return WARNING_MARGIN * self.target

    def below_band_warnings(self, error: float, frequency: float) -> tuple[Notice, ...]:
        """Return a warning if `error`, measured at `frequency` hertz, exceeds `warning_limit`; else an empty tuple."""
        if not error > self.warning_limit:
            return ()
        message = (
            f"below --fmin the error reaches at least {error:.1e} at {hertz(frequency)} (measured), so slow signals "
            "will be wrong; lower --fmin, or leave it out to hold the tolerance from DC"
        )
        return (Notice(message, topic="below the band", figure=error),)


def resonance_search(accuracy: float, resonant: bool, cheap: bool) -> tuple[float, float]:
    """Return the error to refine a surrogate to at its samples, and the largest error that could hide between them.

    A faint resonance shows in nearby samples far below its peak. So a `resonant` circuit, one with both L and C, is
    refined beyond `accuracy`, and furthest if solves are `cheap`. For any other, both results are `accuracy`.
    """
    if not resonant:
        at_samples = accuracy
    elif cheap:
        at_samples = min(accuracy, CHEAP_SEARCH)
    else:
        at_samples = accuracy / RESONANCE_MARGIN
    return at_samples, min(accuracy, RESONANCE_MARGIN * at_samples)
