"""Merge options from flags and files into one request, and settle what they mean together."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from rprbt_cli.errors import InputError
from rprbt_cli.run import options
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.settings import DEFAULT_TOL, Settings
from rprbt_cli.support.wording import hertz

# A layer that gives one key of a set replaces all of it.
_ALTERNATIVES = ({"ports", "pins"}, {"quiet", "verbose"}, {"fmax", "rise_time"})
EDGE_CYCLES = 3  # fmax × rise time: the third null of a ramp's spectrum, above which an edge has under 1% of its height
_RICCATI = tuple(option.key for option in options.RICCATI)


@dataclass(frozen=True)
class Layer:
    """Checked values from one source, by key. None takes back a lower layer's value. Flags have no `where`."""

    values: dict[str, Any]
    where: dict[str, str] = field(default_factory=dict)

    def spelled(self, key: str) -> str:
        """Name an option as the user wrote it."""
        if key == "match_dc" and key not in self.where:
            return "--no-match-dc"
        word = f" {self.values[key]}" if key in ("method", "style") else ""
        return f"'{key}{':' if word else ''}{word}'" if key in self.where else options.ALL[key].flag + word

    def error(self, key: str, message: str) -> InputError:
        return InputError(f"{self.spelled(key)} {message}", self.where.get(key))

    def ignored(self, key: str, reason: str) -> Notice:
        return Notice(f"{self.spelled(key)} is ignored: {reason}", self.where.get(key))


@dataclass(frozen=True)
class Request(Layer):
    """All that one reduction is asked for. `configs` are the files it came from."""

    configs: tuple[str, ...] = ()
    warnings: tuple[Notice, ...] = ()


def merge(layers: Sequence[Layer], configs: Sequence[str] = ()) -> Request:
    """Later layers win, also over other keys that contradict them. A contradiction within a layer is an error."""
    merged = Layer({}, {})
    rank: dict[str, int] = {}
    for number, layer in enumerate(layers):
        replaced = set(layer.values).union(*(keys for keys in _ALTERNATIVES if keys & set(layer.values)))
        for key in replaced:
            merged.values.pop(key, None)
            merged.where.pop(key, None)
        merged.values.update({key: value for key, value in layer.values.items() if value is not None})
        merged.where.update(layer.where)
        rank.update(dict.fromkeys(layer.values, number))
    warnings = [warning for layer in layers if isinstance(layer, Request) for warning in layer.warnings]
    while conflict := next(_conflicts(merged.values), None):
        *keys, reason = conflict
        loser, winner = sorted(keys, key=rank.__getitem__)
        if rank[loser] == rank[winner]:
            raise merged.error(loser, f"cannot go with {merged.spelled(winner)}: {reason}; leave one out")
        warnings.append(merged.ignored(loser, f"{merged.spelled(winner)} overrides it"))
        del merged.values[loser]
    band(merged.values, merged.where.get("fmin"))
    return Request(merged.values, merged.where, tuple(configs), tuple(warnings))


def _conflicts(given: Mapping[str, Any]) -> Iterator[tuple[str, str, str]]:
    """Yield each pair of keys that cannot both hold, with the reason."""
    method = given.get("method")
    style = given.get("style")
    for key in filter(given.__contains__, _RICCATI):
        if method in ("band", "eliminate"):
            yield key, "method", "only the method rprbt solves a Riccati equation"
        if style == "rlc":
            yield key, "style", "it implies the method rprbt, whose models need controlled sources"
    if "order" in given and method == "eliminate":
        yield "order", "method", "elimination has a tolerance but no order"
    if "order" in given and style == "rlc":
        yield "order", "style", "plain cards come from elimination, which has a tolerance but no order"
    if style == "rlc" and method in ("rprbt", "band"):
        yield "style", "method", "a projected model needs controlled sources"
    if style == "sources" and method == "eliminate":
        yield "style", "method", "elimination gives plain cards"
    if "fmax" in given and "rise_time" in given:
        yield "fmax", "rise_time", "both set the top of the band"
    if given.get("quiet") and given.get("verbose"):
        yield "quiet", "verbose", "they are opposites"


def band(given: Mapping[str, Any], where: str | None = None) -> tuple[float, float]:
    """Return fmin and fmax, with their defaults."""
    fmax = EDGE_CYCLES / given["rise_time"] if "rise_time" in given else given.get("fmax", Settings.fmax)
    fmin = given.get("fmin", fmax / 1e6)
    if fmin >= fmax:
        raise InputError(f"fmin ({hertz(fmin)}) must lie below fmax ({hertz(fmax)}); change one of them", where)
    return fmin, fmax


def settings_from(given: Mapping[str, Any]) -> Settings:
    """Fill in the defaults and the implications: an order alone lifts the tolerance, a Riccati option means rprbt."""
    fields = options.pick(given, options.TUNING)
    fields.pop("rise_time", None)
    fields["fmin"], fields["fmax"] = band(given)
    fields.setdefault("from_dc", "fmin" not in given)
    fields.setdefault("tol", None if "order" in given else DEFAULT_TOL)
    if fields.get("method", "auto") == "auto" and any(key in given for key in _RICCATI):
        fields["method"] = "rprbt"
    return Settings(**fields)
