"""Run the methods that the settings allow on one stand-in, and keep the better model."""

from dataclasses import dataclass, replace

import numpy as np

from rprbt_cli.errors import Breakdown
from rprbt_cli.mna.dynamics import Descriptors
from rprbt_cli.model.reduced import DenseStates
from rprbt_cli.reduction.band import BandFamily
from rprbt_cli.reduction.order import Family, best_of, meets, of_order, smallest
from rprbt_cli.reduction.rprbt import Balanced, Rprbt
from rprbt_cli.riccati.equation import Dynamics
from rprbt_cli.settings import Progress, Settings
from rprbt_cli.stopwatch import Stopwatch
from rprbt_cli.verify.judge import Judge, Verdict


@dataclass(frozen=True)
class Entry:
    method: str
    verdict: Verdict | None
    reason: str = "as asked"
    path: str | None = None
    balanced: Balanced | None = None


@dataclass(frozen=True)
class Contest:
    judge: Judge
    settings: Settings
    progress: Progress
    clock: Stopwatch

    def run(self) -> Entry:
        if self.settings.method == "rprbt":
            return self._rprbt(on_standin=False)
        with self.clock("band"):
            band = Entry(
                "band", self._choose(BandFamily(self.judge.standin, self.settings.match_dc), self.settings.order)
            )
        if self.settings.method == "band":
            return band
        tol = self.settings.tol
        rival = band.verdict.model.order if band.verdict and tol is not None and meets(band.verdict, tol) else None
        if rival == 0:
            return replace(band, reason="the band needs no states")
        try:
            return self._better(band, self._rprbt(not self.judge.standin.cheap, rival))
        except (Breakdown, np.linalg.LinAlgError) as error:
            return replace(band, reason=f"RPRBT broke down: {error}")

    def _better(self, band: Entry, rprbt: Entry) -> Entry:
        tol, ours, theirs = self.settings.tol, rprbt.verdict, band.verdict
        if ours and meets(ours, tol):
            if not theirs or not meets(theirs, tol):
                return replace(rprbt, reason="the band method found no model")
            if tol is not None:
                return replace(rprbt, reason=f"smaller than the band method's order {theirs.model.order}")
            if (-ours.model.order, ours.error) < (-theirs.model.order, theirs.error):
                return replace(rprbt, reason=f"the band method's error is {theirs.error:.1e}")
            return replace(band, reason=f"RPRBT's error is {ours.error:.1e} with order {ours.model.order}")
        if not meets(theirs, tol) and best_of([theirs, ours]) is not theirs:
            return rprbt
        stopped = rprbt.balanced and rprbt.balanced.stopped
        return replace(band, reason=f"RPRBT was given up: {stopped}" if stopped else "RPRBT found no smaller model")

    def _rprbt(self, on_standin: bool, rival: int | None = None) -> Entry:
        """Balancing the stand-in in place of a large original takes no sparse solve beyond those already made."""
        original, standin, path = self.judge.original, self.judge.standin, self.settings.path
        path = "are" if on_standin else path if path != "auto" else ("are", "gare")[original.structure.index - 1]
        dynamics: Dynamics = original.states
        anchors = [original.dc] * self.settings.match_dc
        if anchors and standin.cheap:
            anchors.append(original.anchor()[0])
        if on_standin:
            dynamics, anchors = DenseStates(standin.model), [replace(a, states=standin.dc_states()) for a in anchors]
        elif path == "gare":
            dynamics = descriptors = Descriptors(original.states)
            anchors = [replace(anchor, states=descriptors.lift(anchor.states)) for anchor in anchors]
        with self.clock("riccati"):
            balanced = Rprbt(dynamics, anchors, self.judge, self.settings, self._choose, self.progress, rival).run()
        return Entry("rprbt", balanced.verdict, path=path, balanced=balanced)

    def _choose(self, family: Family, order: int | None) -> Verdict | None:
        with self.clock("order"):
            self.progress("order", f"choosing among {family.largest} states")
            if self.settings.tol is not None:
                return smallest(family, self.judge, self.settings.tol, order)
            return of_order(family, self.judge, family.largest if order is None else order)
