"""Write SPEF records back as text, in the units and with the name map of the file that they came from."""

from collections.abc import Iterator

from rprbt_cli.netlist.spef_records import Net, Spef


def render(spef: Spef) -> str:
    return spef.preamble + "".join(line + "\n" for net in spef.nets.values() for line in _net(spef, net))


def _net(spef: Spef, net: Net) -> Iterator[str]:
    yield f"\n*D_NET {spef.spelled(net.name)} {_value(spef, net.total, 'C')}"
    if net.confidence is not None:
        yield f"*V {net.confidence}"
    if net.connections or net.locations:
        yield "*CONN"
    for pin in net.connections:
        yield f"*{pin.kind} {spef.spelled(pin.node)} {pin.direction} {pin.attributes}".rstrip()
    for node, place in net.locations.items():
        yield f"*N {spef.spelled(node)} {place}".rstrip()
    sections = ("*CAP", "C", net.capacitors), ("*RES", "R", net.resistors), ("*INDUC", "L", net.inductors)
    for keyword, quantity, elements in sections:
        if elements:
            yield keyword
        for number, (a, b, value, _) in enumerate(elements, 1):
            nodes = spef.spelled(a) if b is None else f"{spef.spelled(a)} {spef.spelled(b)}"
            yield f"{number} {nodes} {_value(spef, value, quantity)}"
    yield "*END"


def _value(spef: Spef, value: float, quantity: str) -> str:
    """Write 14 digits, which hide the round-off of the change of units. Zero needs no unit."""
    return f"{value / spef.units[quantity]:.14g}" if value else "0"
