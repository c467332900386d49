"""What `rprbt info` tells: the contents of a file and, if it is a linear network with ports, its structure."""

import sys
from collections.abc import Iterator, Mapping
from typing import Any

from rprbt_cli import REPORT_SCHEMA
from rprbt_cli.circuit.elements import Network
from rprbt_cli.errors import InputError, NotPassive
from rprbt_cli.formats.read import Netlist
from rprbt_cli.formats.spice.hierarchy import DevicesFound, NoChoice
from rprbt_cli.mna.facts import describe
from rprbt_cli.support.wording import count, listed

MOST_LISTED = 20

_NETWORK_KEYS = (
    "ports",
    "port_names",
    "sources_zeroed",
    "unknowns",
    "index",
    "floating_parts",
    "parts_without_dc_path",
    "unused_nodes",
    "open_ports",
    "shorted_ports",
)


def overview(netlist: Netlist) -> dict[str, Any]:
    """Return the facts as JSON-ready data. Without a network, its keys are None and `note` says why."""
    facts = {"schema": REPORT_SCHEMA, **netlist.summary(), **dict.fromkeys(_NETWORK_KEYS), "note": None}
    if netlist.format != "spice" and not netlist.choice.nets:
        return facts | {"note": "reduce takes this as a whole design; --net picks nets, whose pins are the ports"}
    try:
        network = netlist.network()
    except DevicesFound:
        return facts | {"note": "reduce keeps the devices and replaces the parasitics between them"}
    except NotPassive as error:
        note = "reduce refuses this, as it is not passive"
        return facts | {"note": note, "warnings": [*facts["warnings"], str(error)]}
    except InputError as error:
        if isinstance(error, NoChoice) or str(error) in facts["warnings"]:
            return facts | {"note": str(error)}
        raise
    netlist.release()
    return facts | _network_facts(network) | {"warnings": list(dict.fromkeys([*facts["warnings"], *network.warnings]))}


def _network_facts(network: Network) -> dict[str, Any]:
    """Return the facts that only a linear network with ports has."""
    found = describe(network.circuit, network.ports)
    names = network.port_names
    return vars(found) | {
        "ports": len(names),
        "port_names": list(names),
        "sources_zeroed": network.sources,
        "open_ports": [names[port] for port in found.open_ports],
        "shorted_ports": [names[port] for port in found.shorted_ports],
    }


def rows(facts: Mapping[str, Any], every: bool = False) -> list[tuple[str, str]]:
    """Return the facts as labelled lines. Long lists are cut short unless `every` is set."""
    most = sys.maxsize if every else MOST_LISTED
    dialect = f", dialect {facts['dialect']}" if facts["dialect"] not in (None, "auto") else ""
    cards = ", ".join(f"{number:,} {kind}" for kind, number in facts["cards"].items())
    lines = [
        ("Format", f"{facts['format'].upper()}, {facts['encoding']}{dialect}"),
        ("Includes", listed(facts["files"][1:], most)),
        *_subcircuit_rows(facts, most),
        ("Design", facts.get("design")),
        ("Nets", f"{facts['nets']:,}, with {count(facts['pins'], 'pin')}" if facts["nets"] else ""),
        ("Cards", cards or "none"),
        ("Devices", f"{facts['devices']:,}" if facts["devices"] else ""),
        *(_network_rows(facts, most) if facts["ports"] is not None else ()),
        ("Note", facts["note"]),
    ]
    return [(label, text) for label, text in lines if text]


def _subcircuit_rows(facts: Mapping[str, Any], most: int) -> Iterator[tuple[str, str]]:
    """Yield a line for each of the first `most` subcircuits, the chosen one first."""
    defined = sorted(facts["subcircuits"], key=lambda scope: scope["name"] != facts["subcircuit"])
    for position, scope in enumerate(defined[:most]):
        mark = ", chosen" if scope["name"] == facts["subcircuit"] and len(defined) > 1 else ""
        sizes = f"{count(len(scope['pins']), 'pin')}, {count(scope['cards'], 'card')}{mark}"
        yield "" if position else "Subcircuits", f"{scope['name']} ({sizes})"
    if len(defined) > most:
        yield "", f"and {len(defined) - most:,} more; -v lists them all"


def _network_rows(facts: Mapping[str, Any], most: int) -> Iterator[tuple[str, str]]:
    """Yield the lines on a network's ports and structure. Lists are cut to `most` names."""
    yield "Ports", f"{facts['ports']:,}: {listed(facts['port_names'], most)}"
    yield "Open ports", listed(facts["open_ports"], most)
    yield "Shorted ports", listed(facts["shorted_ports"], most)
    if facts["sources_zeroed"]:
        yield "Sources", f"{count(facts['sources_zeroed'], 'independent source')} set to zero"
    yield "Unknowns", f"{facts['unknowns']:,}"
    yield "Index", str(facts["index"])
    yield "Floating parts", f"{facts['floating_parts']:,}"
    yield "No DC path", count(facts["parts_without_dc_path"], "part") if facts["parts_without_dc_path"] else ""
    if facts["unused_nodes"]:
        yield "Unused", f"{count(facts['unused_nodes'], 'node')} with no way to a port"
