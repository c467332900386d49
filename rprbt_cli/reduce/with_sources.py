"""Read the independent sources of a circuit, and have `sources` model what they deliver."""

import time
import warnings
from dataclasses import replace

import numpy as np

from rprbt_cli.circuit.elements import AnalysisNeeds, Branches, Circuit, Network
from rprbt_cli.errors import Breakdown, InputError
from rprbt_cli.formats.spice.dialects import Dialect
from rprbt_cli.linalg.threads import using_threads
from rprbt_cli.sources.part import Delivery, DrivenPart, deliver
from rprbt_cli.sources.reading import StaysACard, Stimulus, read_source
from rprbt_cli.sources.shapes import TimeWindow
from rprbt_cli.sources.spec import SourceSpec
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.settings import DEFAULT_TOL, Progress, Settings
from rprbt_cli.support.wording import shown

NOT_WITH_UIC = "what its sources deliver starts from the operating point, so do not simulate this model with uic"


class KeepInPlace(InputError):
    """Raised when a network's independent sources cannot be built into a reduced model.

    The caller may instead reduce the netlist in place, which leaves the source cards as they are. `cause` is the reason
    in words, and `where` the `file:line` at fault.
    """

    def __init__(self, cause: str, where: str | None = None) -> None:
        remedy = "use --sources zero, or name nodes with --keep in place of ports, which leaves sources as they are"
        super().__init__(f"the sources cannot be kept in a model: {cause}; {remedy}", where)
        self.cause = cause


def read_sources(circuit: Circuit, parameters: bool) -> list[Stimulus]:
    """Parse the DC value, AC value and waveform of each independent source: the voltage sources, then the currents.

    A current is multiplied by the number of its parallel copies. A value that is an expression of parameters is
    evaluated if `parameters` is true, and refused if not. Raises KeepInPlace for a source that no model can hold.
    """
    voltages = _read_sources_of_kind(circuit, "v", circuit.voltage_sources, parameters)
    currents = _read_sources_of_kind(circuit, "i", circuit.current_sources, parameters)
    copies = circuit.current_sources.value
    return voltages + [current.times(number) for current, number in zip(currents, copies, strict=True)]


def _read_sources_of_kind(circuit: Circuit, kind: str, sources: Branches, parameters: bool) -> list[Stimulus]:
    """Parse the values and waveform of each of `sources`, which are all voltage ("v") or all current ("i") sources.

    With `parameters`, expressions are evaluated. Raises KeepInPlace, naming the card, for one that no model can hold.
    """
    stimuli = []
    for card in sources.card_numbers().tolist():
        origin = circuit.origin(card)
        dialect = Dialect(origin.dialect, origin.ngbehavior)
        try:
            stimuli.append(read_source(kind, origin.waveform, origin.evaluate, parameters, dialect))
        except StaysACard as why:
            raise KeepInPlace(f"{shown(origin.name)} {why}", origin.where) from None
    return stimuli


def notices_of_values(circuit: Circuit) -> tuple[Notice, ...]:
    """Return the warnings from evaluating a circuit that has sources, such as a reading that simulators differ on."""
    cards = np.r_[circuit.voltage_sources.card_numbers(), circuit.current_sources.card_numbers()]
    return circuit.origin(int(cards[0])).notices()


def driven_part(network: Network, parameters: bool) -> DrivenPart:
    """Return the network as a `DrivenPart`: its passive circuit, its ports, and its nonzero sources with their values.

    A voltage source that is always zero stays a short in the circuit, and such a current source is dropped. With
    `parameters`, expressions in the values are evaluated. Raises KeepInPlace for a source that no model can hold.
    """
    circuit = network.circuit
    sources = read_sources(circuit, parameters)
    is_live = np.array([not source.is_zero for source in sources], bool)
    live_voltages = np.flatnonzero(is_live[: len(circuit.voltage_sources)])
    live_currents = np.flatnonzero(is_live[len(circuit.voltage_sources) :])
    shorts = circuit.shorts.take(np.delete(np.arange(len(circuit.shorts)), live_voltages))
    return DrivenPart(
        circuit=replace(circuit, shorts=shorts),
        voltages=circuit.voltage_sources.take(live_voltages),
        currents=circuit.current_sources.take(live_currents),
        sources=[source for source in sources if not source.is_zero],
        ports=network.ports,
        observed=np.zeros(0, int),
    )


def source_spec(settings: Settings, needs: AnalysisNeeds) -> SourceSpec:
    """Return what a model of the sources must meet: a tolerance, a top frequency in rad/s, and a window of time.

    The top frequency is `fmax`, or the highest that the deck's analyses (`needs`) ask for if that is higher. The window
    has the least step and the latest stop of the deck's transients. There is no window if the deck has no transient, or
    one of unknown length.
    """
    highest_analysed = needs.highest[0] if needs.highest else 0.0
    omega = 2 * np.pi * max(settings.fmax, highest_analysed)
    tol = settings.tol or DEFAULT_TOL
    runs = set(needs.transients)
    stops = [stop for _, stop in runs if stop and stop > 0]
    if not runs or len(stops) < len(runs):
        return SourceSpec(tol, omega)
    steps = [step for step, _ in runs if step and step > 0]
    window = TimeWindow(min(steps, default=2 / omega), max(stops))
    return SourceSpec(tol, omega, window, one_window=len(runs) == len(steps) == 1)


def model_sources(
    part: DrivenPart, spec: SourceSpec, settings: Settings, progress: Progress
) -> tuple[Delivery, dict[str, float]]:
    """Build and verify a reduced model of the voltages that the part's sources cause at its ports and printed nodes.

    `spec` gives the accuracy that it must have. Returns the model, and the time taken as {"sources": seconds}. Raises
    Breakdown if no such model can be built.
    """
    started = time.perf_counter()
    with using_threads(settings.threads), np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        try:
            delivery = deliver(part, spec, progress)
        except (np.linalg.LinAlgError, ValueError) as error:  # LAPACK's words for a singular or infinite matrix
            raise Breakdown(f"the equations of the sources are singular ({error})") from error
    return delivery, {"sources": time.perf_counter() - started}
