"""The entry to `rprbt check`: two paths in, a verdict out."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from rprbt_cli.check.band import on_header
from rprbt_cli.check.circuits import check_circuits
from rprbt_cli.check.designs import check_designs
from rprbt_cli.check.sides import read_original, read_reduced
from rprbt_cli.check.solve import SingularError
from rprbt_cli.check.sources_at_ports import check_sources_at_ports, has_same_source_cards
from rprbt_cli.check.spef import check_spef
from rprbt_cli.check.system import Linear
from rprbt_cli.check.tables import check_tables
from rprbt_cli.check.verdict import Verdict
from rprbt_cli.circuit.elements import Network
from rprbt_cli.design.driver import text_after_estimates
from rprbt_cli.design.route import AtPorts, choose_route
from rprbt_cli.errors import InputError
from rprbt_cli.formats.read import Choice, Netlist
from rprbt_cli.formats.touchstone.read import is_touchstone
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.settings import Progress, Settings, silent


def check_files(original: str, reduced: str, settings: Settings, progress: Progress = silent, **choice: Any) -> Verdict:
    """Test the model in the file `reduced` against `original`. The keywords are those of `Choice`."""
    if original == reduced == "-":
        raise InputError("only one of the two files can be standard input; name the other")
    for path in original, reduced:
        if path.lower().endswith((".npz", ".mat")):
            raise InputError("matrices are not checked; give the model as SPICE or Touchstone", path)
    progress("read", original)
    first = _open(original, Choice(**choice), progress)
    second = _open(reduced, Choice(**choice), progress)
    try:
        with threadpool_limits(1):
            verdict = _check(first, second, settings, progress)
    except SingularError as error:
        raise InputError(str(error), f"{original} or {reduced}") from None
    return replace(verdict, warnings=tuple(dict.fromkeys(verdict.warnings)))


def _open(path: str, choice: Choice, progress: Progress) -> Netlist | str:
    """Return the netlist at a path, not parsed yet, or the path itself for a Touchstone file."""
    return path if is_touchstone(path) else Netlist(path, choice, progress)


def _check(original: Netlist | str, reduced: Netlist | str, settings: Settings, progress: Progress) -> Verdict:
    """Choose the comparison that fits the two formats, and the route that `reduce` takes for the original."""
    if isinstance(original, str) or isinstance(reduced, str):
        return _check_at_ports(original, reduced, None, settings, progress)
    if original.format == "spef":
        verdict = check_spef(original, reduced, settings, progress)
        return replace(verdict, warnings=(*verdict.warnings, *on_header(reduced, settings)))
    if reduced.format == "spef":
        return _check_at_ports(original, reduced, None, settings, progress)
    # A model of one subcircuit is compared with that, not with the cards around it.
    is_model = not _has_top_level_cards(reduced) and len(reduced.deck.top.subcircuits) == 1
    has_harness = original.format == "spice" and _has_top_level_cards(original)
    route = choose_route(original, needs_ports=is_model and has_harness, signed=not original.choice.repair)
    if isinstance(route, AtPorts):
        return _check_at_ports(original, reduced, route.network, settings, progress)
    if settings.merge_terminals:
        return _check_merged(original, reduced, settings, progress)
    return check_designs(original, reduced, settings, progress)


def _check_at_ports(
    original: Netlist | str, reduced: Netlist | str, network: Network | None, settings: Settings, progress: Progress
) -> Verdict:
    """Compare two networks or tables at their ports. `network` is the original's, if the route has read it."""
    before = read_original(original, whole_spef=False, network=network)
    progress("read", reduced if isinstance(reduced, str) else reduced.path)
    after = read_reduced(reduced, before, by_nets=isinstance(original, Netlist) and original.format != "spice")
    if network and after.network and not network.named_ports and has_same_source_cards(network, after.network):
        assert isinstance(original, Netlist) and isinstance(reduced, Netlist)
        return check_designs(original, reduced, settings, progress)
    for side in original, reduced:
        if isinstance(side, Netlist):
            side.release()

    names = before.names if before.network else after.names
    if isinstance(before.body, Linear) and isinstance(after.body, Linear):
        verdict = check_circuits(before.body, after.body, names, settings, progress)
        if network and after.network and isinstance(reduced, Netlist):
            sources = check_sources_at_ports(network, reduced, after.network, after.body.ports, settings, progress)
            verdict = replace(verdict, findings=(*verdict.findings, *sources))
    else:
        verdict = check_tables(before.body, after.body, names, settings, progress)
    warnings = before.warnings + after.warnings + verdict.warnings
    if isinstance(reduced, Netlist):
        warnings += tuple(on_header(reduced, settings))
    return replace(verdict, files=before.files + after.files, warnings=warnings)


def _check_merged(original: Netlist, reduced: Netlist, settings: Settings, progress: Progress) -> Verdict:
    """Merge the original's terminals again, and compare the reduced design with that. Merging has no error to test."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "merged.sp")
        path.write_bytes(text_after_estimates(original, settings).inline(folder))
        merged = Netlist(str(path), replace(original.choice, repair=False))
        verdict = check_designs(merged, reduced, settings, progress)
    notice = Notice("the merging of terminals was repeated, not verified; only --simulate can test its effect")
    # A warning that names the scratch file, as its place or in a list of cards, is of no use to the user.
    warnings = [warning for warning in verdict.warnings if str(path) not in warning]
    return replace(verdict, files=(*original.files, *reduced.files), warnings=(notice, *warnings), after_merging=True)


def _has_top_level_cards(netlist: Netlist) -> bool:
    """Tell whether any element or call stands outside the subcircuits."""
    top = netlist.deck.top
    return bool(top.cards or len(top.table))
