"""What every pass takes and returns."""

from collections.abc import Callable
from dataclasses import dataclass, field

from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Circuit
from rprbt_cli.circuit.passivity import ensure_passive
from rprbt_cli.design.assembly import Assembly, assemble, grounded_ports
from rprbt_cli.design.edits import Edits
from rprbt_cli.design.selection.select import Selection
from rprbt_cli.design.uses.analysis import Uses
from rprbt_cli.formats.spice.deck import Deck
from rprbt_cli.reduce.outcome import Outcome
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.settings import Progress, Settings


@dataclass(frozen=True, eq=False)
class Parasitics:
    """A design's parasitics as a passive `circuit`, with one of the `ports` from each terminal to ground.

    The circuit has the node numbers of the `assembly`, which holds the original cards that it is to replace.
    """

    assembly: Assembly
    circuit: Circuit
    ports: NDArray
    repairs: tuple[Notice, ...]  # what was said in making the cards passive
    estimates: tuple[str, ...] = ()  # a line for each step, not verified, that has changed the circuit


@dataclass(frozen=True, eq=False)
class Remaining:
    """What one pass hands to the next: the `selection` of the cards that may still be replaced.

    `assembled` is a circuit that a pass has made to replace those cards. Once there is one, the free cards of the
    selection must stay the same.
    """

    selection: Selection
    assembled: Parasitics | None = None

    def parasitics(self) -> Parasitics:
        """Return the `assembled` circuit, or else build one from the free cards.

        Raises NotPassive if those are not passive and `--repair` is not given.
        """
        if self.assembled is not None:
            return self.assembled
        assembly = assemble(self.selection.deck, self.selection.blocks)
        circuit, repairs = ensure_passive(assembly.circuit, self.selection.choice.repair)
        return Parasitics(assembly, circuit, grounded_ports(assembly.terminals), tuple(repairs))


@dataclass(frozen=True, eq=False)
class Rewriting:
    """The result of one pass. One that has nothing to do returns `Rewriting(remaining)`."""

    remaining: Remaining
    edits: Edits = field(default_factory=Edits)
    outcome: Outcome | None = None  # the figures of a reduction, if the pass made one
    notices: tuple[Notice, ...] = ()
    reading_notices: tuple[Notice, ...] = ()  # from evaluating the deck's values; each topic is printed only once


Pass = Callable[[Deck, Uses, Settings, Remaining, Progress], Rewriting]
