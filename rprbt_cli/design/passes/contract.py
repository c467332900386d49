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
    """A passive `circuit` with its `ports`, on the nodes of an `assembly`, that is to replace the assembly's cards."""

    assembly: Assembly
    circuit: Circuit
    ports: NDArray
    repairs: tuple[Notice, ...]  # what was said in making the cards passive
    estimates: tuple[str, ...] = ()  # a line for each step, not verified, that has changed the circuit


@dataclass(frozen=True, eq=False)
class Remaining:
    """What the passes so far have left to the later ones: the cards that are still free, and any circuit for them.

    Once there is an `assembled` circuit, the free cards of the selection must stay the same.
    """

    selection: Selection
    assembled: Parasitics | None = None

    def parasitics(self) -> Parasitics:
        """Return the circuit that an earlier pass has left, or else that of the free cards. Raises NotPassive."""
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
