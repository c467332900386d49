"""The method that the settings demand, and the limits of projection that all other choices share."""

from typing import Literal

from rprbt_cli.support.settings import Settings

MAX_PORTS = 256  # of a network or piece that is projected; its model would have over 100,000 cards
CLEAR_WIN = 4  # a method that saves this factor in cards is taken to be the best one


def select_method(settings: Settings) -> Literal["eliminate", "project", "smallest"]:
    """Return the method that the settings demand, or "smallest" if they leave it to the count of cards.

    Only elimination gives plain cards, and only projection has an order.
    """
    if settings.method == "eliminate" or settings.style == "rlc":
        return "eliminate"
    if settings.method != "auto" or settings.order is not None or settings.style == "sources":
        return "project"
    return "smallest"


def demands_projection(settings: Settings) -> bool:
    """Tell whether the settings ask for a projected model, even one that saves no card."""
    return select_method(settings) == "project"
