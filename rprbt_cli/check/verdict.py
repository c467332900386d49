"""The findings of a check."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.support.notice import Notice

EXACTNESS = 1e-6  # what S may be off by in the DC, passivity and reciprocity tests


class Worst(NamedTuple):
    """The largest value of a measure, with the frequency, reference impedance and port pair where it is reached."""

    value: float
    frequency: float
    reference: float
    ports: tuple[int, int]


def spectral_norms(matrices: NDArray) -> NDArray:
    return np.linalg.svd(np.nan_to_num(matrices, nan=1e30, posinf=1e30, neginf=-1e30), compute_uv=False)[..., 0]


def largest_entry(matrix: NDArray) -> tuple[int, int]:
    row, column = np.unravel_index(np.argmax(np.abs(matrix)), matrix.shape)
    return int(row), int(column)


def worst_of(differences: NDArray, frequency: float, references: NDArray) -> Worst:
    """Return the largest ‖·‖₂ of one matrix for each reference impedance."""
    norms = spectral_norms(differences)
    k = int(np.argmax(norms))
    return Worst(float(norms[k]), float(frequency), float(references[k]), largest_entry(differences[k]))


def gain_of(S: NDArray, frequency: float, references: NDArray) -> Worst:
    """Return the largest ‖S‖₂ − 1, with the ports where the wave that gains most comes out and goes in."""
    worst = worst_of(S, frequency, references)
    U, _, Vh = np.linalg.svd(np.nan_to_num(S[list(references).index(worst.reference)]))
    return worst._replace(value=worst.value - 1, ports=largest_entry(np.outer(U[:, 0], Vh[0])))


@dataclass(frozen=True)
class Finding:
    """One test. `passed` is None if it was not made; `basis` is "proof", "solved", "sampled" or "skipped"."""

    name: str
    passed: bool | None
    basis: str
    method: str  # a phrase: how it was tested, or why not
    limit: float | None = None
    worst: Worst | None = None
    unstable_pole: complex | None = None  # in rad/s

    def at_ports(self, port_of: NDArray) -> "Finding":
        """Return the finding with port j renumbered as port_of[j]."""
        if self.worst is None:
            return self
        row, column = port_of[np.array(self.worst.ports)].tolist()
        return replace(self, worst=self.worst._replace(ports=(row, column)))


def measured(name: str, worst: Worst, limit: float, basis: str, method: str) -> Finding:
    return Finding(name, bool(worst.value <= limit), basis, method, float(limit), worst)


def skipped(name: str, why: str) -> Finding:
    return Finding(name, None, "skipped", why)


def merged(findings: Sequence[Finding]) -> Finding:
    """Return the worst of one test's findings on several parts. It is a proof only if all are."""
    made = [finding for finding in findings if finding.passed is not None] or list(findings)
    worst = max(made, key=lambda finding: (not finding.passed, finding.worst.value if finding.worst else -np.inf))
    sampled = [finding for finding in made if finding.basis == "sampled"]
    if sampled and worst.passed and worst.basis != "sampled":
        return replace(worst, basis="sampled", method=sampled[0].method)
    return worst


NO_DC = skipped("dc", "--no-match-dc was given")


@dataclass(frozen=True)
class Verdict:
    """The tests "error", "dc", "passivity" and "reciprocity", in that order, and "devices" if any."""

    findings: tuple[Finding, ...]
    port_names: tuple[str, ...]
    fmin: float
    fmax: float
    references: tuple[float, ...]
    files: tuple[str, ...] = ()
    warnings: tuple[Notice, ...] = ()
    after_merging: bool = False  # the tests are against the original with its terminals merged

    @property
    def passed(self) -> bool:
        return all(finding.passed is not False for finding in self.findings)
