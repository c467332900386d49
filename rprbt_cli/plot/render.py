"""The entry to `--plot`."""

from importlib.util import find_spec

from rprbt_cli.circuit.elements import Network
from rprbt_cli.errors import InputError
from rprbt_cli.reduce.outcome import Outcome
from rprbt_cli.support.settings import Settings
from rprbt_cli.support.wording import printable, shown

SUFFIXES = (".png", ".svg", ".pdf", ".html")


def require(suffix: str, path: str | None = None) -> None:
    """Refuse early what cannot be drawn."""
    if suffix not in SUFFIXES:
        raise InputError(f"a plot's name must end in one of {', '.join(SUFFIXES)}", path)
    if find_spec("matplotlib") is None:
        raise InputError("--plot needs matplotlib; run pip install matplotlib in the environment that holds rprbt")


def render(
    suffix: str,
    network: Network | None,
    outcome: Outcome,
    settings: Settings,
    summary: list[tuple[str, str]],
    z0: float,
    name: str,
) -> bytes:
    """Return a picture of the reduction of `name`. Without a `network` the responses are left out."""
    suffix = suffix.lower()
    require(suffix)
    from rprbt_cli.plot import figure, page, panels, responses

    names = [printable(port) for port in network.port_names] if network else []
    sampled = responses.sample(network, outcome, settings, z0) if network else None
    chosen = panels.panels(sampled, names, outcome, settings)
    title = f"{shown(name, 60)}, not reduced" if outcome.method == "original" else f"Reduction of {shown(name, 60)}"
    rows = [(printable(label), printable(text)) for label, text in summary]
    if suffix == ".html":
        return page.page(title, rows, [(panel.title, figure.single(panel)) for panel in chosen], names)
    return figure.sheet(suffix[1:], title, chosen, rows)
