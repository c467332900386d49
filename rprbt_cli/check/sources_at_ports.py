"""The test "sources" for a model at ports."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.check.deliveries import compare_deliveries
from rprbt_cli.check.stepping import Fed
from rprbt_cli.check.verdict import Finding, skipped
from rprbt_cli.circuit.elements import AnalysisNeeds, Network, joined
from rprbt_cli.formats.read import Netlist
from rprbt_cli.formats.spice.syntax.cards import fold
from rprbt_cli.reduce.with_sources import KeepInPlace, read_sources, source_spec
from rprbt_cli.sources.reading import Stimulus
from rprbt_cli.support.settings import Progress, Settings

_ZEROED_ON_PURPOSE = "of the original set to zero"  # in the header of a model
_HEADER_LINES = 40
_LOST = "the model has lost the original's sources"


def has_same_source_cards(original: Network, reduced: Network) -> bool:
    """Tell whether a subcircuit was reduced in place, so that its sources are still the same cards."""
    before = _source_cards(original)
    return bool(before) and before == _source_cards(reduced) and fold(original.name) == fold(reduced.name)


def check_sources_at_ports(
    original: Network, model: Netlist, reduced: Network, ports: NDArray, settings: Settings, progress: Progress
) -> list[Finding]:
    """Return the finding, unless neither side has a source that is on. `ports` are the original's, in `reduced`."""
    before = _stimuli(original)
    after = _stimuli(reduced)
    model_is_driven = _may_drive(after)
    if not model_is_driven:
        if not _may_drive(before):
            return []
        if _zeroed_as_asked(original, model, settings):
            return [skipped("sources", "they are zero in the model, as asked")]
    if before is None or after is None:
        if model_is_driven:
            return [skipped("sources", "a source has a waveform that is not read")]
        return [Finding("sources", False, "proof", _LOST)]
    found = compare_deliveries(
        Fed(original.circuit, before, original.ports),
        Fed(reduced.circuit, after, ports),
        np.ones(len(ports), bool),
        source_spec(settings, original.demands if original.named_ports else AnalysisNeeds()),
        settings,
        progress,
    )
    if not found.passed and not model_is_driven:
        found = replace(found, method=f"{_LOST} (--sources zero allows that): {found.method}")
    return [found]


def _source_cards(network: Network) -> list[tuple[str, ...]]:
    """Return the folded name and waveform of each source, sorted."""
    circuit = network.circuit
    cards = joined([circuit.voltage_sources, circuit.current_sources]).card_numbers().tolist()
    return sorted((fold(origin.name), *map(fold, origin.waveform)) for origin in map(circuit.origin, cards))


def _stimuli(network: Network) -> list[Stimulus] | None:
    """Return what each source delivers, or None if a waveform cannot be read."""
    try:
        return read_sources(network.circuit, parameters=True)
    except KeepInPlace:
        return None


def _may_drive(stimuli: Sequence[Stimulus] | None) -> bool:
    """Tell whether any source is not zero, or is not known to be."""
    return stimuli is None or not all(stimulus.is_zero for stimulus in stimuli)


def _zeroed_as_asked(original: Network, model: Netlist, settings: Settings) -> bool:
    """Tell whether the settings, the named ports or the model's header say that its sources are meant to be zero."""
    if settings.sources != "auto":
        return settings.sources == "zero"
    lines = model.file.head().split("\n", _HEADER_LINES)[:_HEADER_LINES]
    header = " ".join(line[1:].strip() for line in lines if line.startswith("*"))
    return original.named_ports or _ZEROED_ON_PURPOSE in header
