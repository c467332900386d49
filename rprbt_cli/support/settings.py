"""What a reduction is asked for, and how it reports progress."""

from collections.abc import Callable
from dataclasses import dataclass

DEFAULT_TOL = 1e-3

Progress = Callable[[str, str], None]
"""Called with a stage ("sample", "riccati", "order", "verify", …) and a short line on where it stands."""


def silent(stage: str, detail: str) -> None:
    """Report no progress."""


class Fraction(str):
    """A line of progress that also says what share of its stage is done."""

    done: float

    def __new__(cls, detail: str, done: float) -> "Fraction":
        done = min(max(done, 0.0), 1.0)
        line = super().__new__(cls, f"{detail} ({done:.0%})")
        line.done = done
        return line


@dataclass(frozen=True)
class Settings:
    """Checked numerical options. Frequencies are in hertz; `tol` is None when only an order was given.

    With `from_dc` the tolerance also holds below `fmin`, which then only says where tables and plots begin.
    """

    fmin: float = 1e4
    fmax: float = 1e10
    tol: float | None = DEFAULT_TOL
    order: int | None = None
    method: str = "auto"  # auto, rprbt, band, eliminate
    path: str = "auto"  # auto, are, gare
    form: str = "z"  # z, y, h; in h the first ⌈m/2⌉ ports are driven by current and the rest by voltage
    solver: str = "radi"  # radi, qadi, newton
    shifts: str = "adaptive"  # adaptive, sml, lrg
    num_shifts: int | None = None
    steps: int | None = None
    epsilon: float | None = None
    match_dc: bool = True
    style: str = "auto"  # auto, sources, rlc
    from_dc: bool = False
    sources: str = "auto"  # auto, keep, zero
    ground_couplings: bool = False
    merge_terminals: float | None = None  # the relative voltage drop that merging may neglect
    scheduler: str | None = None  # the address of a Dask cluster
    threads: int | None = None  # None: every core

    @property
    def as_in_paper(self) -> bool:
        """Whether one of the paper's own settings is given, which ask for RPRBT on the circuit itself."""
        given = self.steps is not None or self.epsilon is not None or self.shifts != "adaptive" or not self.match_dc
        return self.method == "rprbt" and given
