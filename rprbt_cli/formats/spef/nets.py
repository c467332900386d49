"""What the tables of a SPEF file mean: its nets, its couplings and its checksums."""

import difflib
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.errors import InputError
from rprbt_cli.formats.spef.names import strings, unescape
from rprbt_cli.formats.spef.records import NO_NET, Entries, Spef, summed, typical
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.wording import listed, shown

CAPACITANCE_AGREEMENT = (
    1e-3  # relative; two figures for one capacitance that are each rounded to four digits differ by less
)
MOST_TOTAL_ROUNDING = 0.02  # of a total; one written as "5" says little by its last digit


def pick_nets(names: Collection[str], wanted: Sequence[str], file: str) -> list[str]:
    """Return the nets that `wanted` names, with or without escapes, or in another case if that leaves no doubt."""
    if not names:
        raise InputError("the file holds no nets; check that it is not cut short", file)
    if not wanted:
        if len(names) > 1:
            raise InputError(f"the file holds {len(names)} nets; pick with --net from {listed(names)}", file)
        return list(names)
    return list(dict.fromkeys(find_name(names, name, "net", file) for name in wanted))


def find_name(names: Collection[str], name: str, what: str, file: str) -> str:
    """Return the one of `names` that a user means by `name`."""
    if name in names:
        return name
    found = [known for known in names if unescape(known) == unescape(name)]
    found = found or [known for known in names if unescape(known).lower() == unescape(name).lower()]
    if len(found) > 1:
        raise InputError(f"{what} {name} could be {listed(found)}; give it exactly as the file does", file)
    if not found:
        near = difflib.get_close_matches(name, names, 3) or names
        raise InputError(f"there is no {what} {shown(name)}; pick one such as {listed(near)}", file)
    return found[0]


def named_nets(spef: Spef, wanted: Sequence[str]) -> list[str]:
    """Return the nets of any kind that `wanted` names, also by their indices."""
    every = dict.fromkeys([*spef.nets, *spef.other_names])
    names = [name if name in every else spef.header.name_map.meaning(name) for name in wanted]
    return pick_nets(every, names, spef.file)


def chosen_nets(spef: Spef, wanted: Sequence[str]) -> NDArray:
    """Return the numbers of the wanted nets, which must be detailed ones."""
    names = pick_nets(spef.nets, (), spef.file) if spef.nets and not wanted else named_nets(spef, wanted)
    for name in names:
        if name not in spef.nets:
            where = f"{spef.file}:{spef.other_nets.line[spef.other_names.index(name)]}"
            message = f"net {name} is already reduced or only physical, so it can only be copied to SPEF"
            raise InputError(f"{message}; extract it as a *D_NET", where)
    return np.array([spef.nets[name] for name in names], int)


def named_nodes(spef: Spef, wanted: Sequence[str]) -> list[int]:
    """Return the nodes that `wanted` names, also through the name map."""
    if not wanted:
        return []
    owned = np.flatnonzero(spef.owner != NO_NET)
    number = dict(zip(strings(spef.nodes.take(owned)), owned.tolist(), strict=True))
    return [number[find_name(number, spef.header.name_map.meaning(name), "node", spef.file)] for name in wanted]


def marked(spef: Spef, nets: NDArray) -> NDArray:
    """Return a mask over all nets that is true for these."""
    mask = np.zeros(len(spef.nets), bool)
    mask[nets] = True
    return mask


def net_list(spef: Spef, which: NDArray) -> str:
    """List the marked nets for a message."""
    names = list(spef.nets)
    return listed(names[net] for net in np.flatnonzero(which).tolist())


def line_list(entries: Entries) -> str:
    return listed(f"line {line}" for line in np.sort(entries.line).tolist())


class Couplings:
    """The capacitors between two nodes, `once` for each pair. Entry `rows[j]` of the file belongs to `pair[j]`.

    Entries on one pair add within a net. A pair that both its nets list counts once, with their mean.
    """

    def __init__(self, spef: Spef) -> None:
        self.rows = np.flatnonzero(spef.capacitors.b)
        caps = spef.capacitors.take(self.rows)
        _, first, self.pair = np.unique(pair_keys(caps), return_index=True, return_inverse=True)
        side = 2 * self.pair + (caps.net != caps.net[first][self.pair])
        self._sums = summed(side, caps.value, 2 * len(first)).reshape(len(first), 2, spef.corners)
        self.twice = np.bincount(side, minlength=2 * len(first))[1::2] > 0
        self.once = replace(caps.take(first), value=self._sums.sum(axis=1) / (1 + self.twice[:, None]))

    def differ(self, share: float) -> NDArray:
        """Mark the pairs whose two listings differ by more than this share, in any corner."""
        gap = np.abs(self._sums[:, 0] - self._sums[:, 1])
        return self.twice & (gap > share * np.abs(self._sums).max(axis=1)).any(axis=1)

    def warnings(self, file: str) -> list[Notice]:
        unequal = self.once.take(self.differ(CAPACITANCE_AGREEMENT))
        if not len(unequal):
            return []
        return [Notice(f"couplings differ under their two nets, and the mean is used: {line_list(unequal)}", file)]


def pair_keys(entries: Entries) -> NDArray:
    """Return a number for each entry's two nodes, whichever comes first."""
    return np.minimum(entries.a, entries.b).astype(np.int64) << 32 | np.maximum(entries.a, entries.b)


def lumped(spef: Spef) -> NDArray:
    """Mark the nets that have no wires, so that all their nodes are one."""
    return ~spef.has(spef.resistors, spef.inductors)


class Checksums:
    """Each net's stated `total`, the sum `given` by its capacitors, and the loads that the total has `counted`."""

    def __init__(self, spef: Spef) -> None:
        caps = spef.capacitors
        pins = spef.pins
        self.total = typical(spef.totals.value)
        self.given = typical(spef.by_net(caps, caps.value))
        self.counted = typical(spef.by_net(pins, pins.load * pins.in_total[:, None]))
        entries = np.bincount(caps.net, minlength=len(spef.nets))
        size = np.abs(self.total)
        rounding = (
            np.minimum((entries + 1) * spef.totals.last_digit / 2, MOST_TOTAL_ROUNDING * size)
            + CAPACITANCE_AGREEMENT * size
        )
        loads = 0, self.counted, typical(spef.by_net(pins, pins.load))
        fits = [np.abs(self.given + load - self.total) <= rounding for load in loads]
        self.wrong = (entries > 0) & ~np.any(fits, axis=0)
        self.loads_in_entries = (entries > 0) & fits[0] & ~fits[1]
        self.loads_exceed = self.counted > np.maximum(self.total, 0) * (1 + CAPACITANCE_AGREEMENT)

    def wire_total(self) -> NDArray:
        """The totals less the loads in them. A total below its loads cannot hold them, and is taken whole."""
        return np.where(self.loads_exceed | (self.counted == 0), self.total, np.maximum(self.total - self.counted, 0))


def total_warnings(spef: Spef, chosen: NDArray) -> list[Notice]:
    """Warn of the marked nets whose capacitors do not sum to their totals."""
    sums = Checksums(spef)
    wrong = sums.wrong & chosen
    if not wrong.any():
        return []
    net = int(wrong.argmax())
    wrong[net] = False
    others = f" (also {net_list(spef, wrong)})" if wrong.any() else ""
    message = (
        f"the capacitors of net {list(spef.nets)[net]} sum to {sums.given[net]:.6g} F, "
        f"but its stated total is {sums.total[net]:.6g} F{others}; the capacitors are used"
    )
    return [Notice(message, f"{spef.file}:{spef.totals.line[net]}")]


def notices(spef: Spef, chosen: NDArray) -> Iterator[Notice]:
    """Yield what a user should know about how the marked nets become a network."""
    yield from total_warnings(spef, chosen)
    joined = chosen & lumped(spef) & (np.bincount(spef.pins.net, minlength=len(chosen)) > 1)
    if joined.any():
        yield Notice(f"nets without resistors are read as one node, with their pins joined: {net_list(spef, joined)}")
    yield from _load_notices(spef, chosen)
    if spef.corners > 1:
        yield Notice("of each min:typ:max value, only typ is used; a SPEF output keeps all three")
    if spef.other_names and chosen.all():
        others = listed(spef.other_names)
        yield Notice(f"nets that are already reduced or only physical are not part of the network: {others}")
    if spef.header.has_blocks:
        yield Notice("the blocks that *DEFINE or *PDEFINE names lie in other files, and are not part of the network")


def _load_notices(spef: Spef, chosen: NDArray) -> Iterator[Notice]:
    pins = spef.pins
    sums = Checksums(spef)
    total_only = ~spef.has(spef.capacitors)
    loaded = pins.load.any(axis=1)
    inside = np.zeros_like(chosen)
    if spef.header.pin_cap not in (None, "NONE"):
        unknown = total_only & spef.has(pins.take(pins.in_total)) & (sums.counted == 0)
        inside = chosen & (sums.loads_in_entries | unknown)
    if (chosen & ~inside)[pins.net[loaded]].any():
        yield Notice("pin loads (*L) belong to the cells and are not part of the network")
    if inside.any():
        yield Notice(
            f"by PIN_CAP {spef.header.pin_cap} the capacitance of net {net_list(spef, inside)} includes that of its "
            "pins, which the file does not set apart; do not add it again, or extract with PIN_CAP NONE"
        )
    less = chosen & total_only & (sums.wire_total() < sums.total)
    if not spef.header.pin_cap and less.any():
        nets = net_list(spef, less)
        yield Notice(f"the header has no PIN_CAP, so the total of net {nets} is taken to include its pin loads")
    short = chosen & total_only & sums.loads_exceed
    if short.any():
        yield Notice(
            f"the total of net {net_list(spef, short)} is below its pin loads, so it is taken to be without them"
        )


def summarise_spef(spef: Spef, wanted: Sequence[str] = ()) -> dict[str, Any]:
    """Return a JSON-ready account of the chosen nets, or of all."""
    chosen = marked(spef, chosen_nets(spef, wanted) if wanted else np.arange(len(spef.nets)))
    couplings = Couplings(spef)
    inside = spef.nodes_of(chosen)
    caps = spef.capacitors
    between = int((inside[couplings.once.a] | inside[couplings.once.b]).sum())
    cards = {
        "R": int(chosen[spef.resistors.net].sum()),
        "C": int(chosen[caps.net[caps.b == 0]].sum()) + between,
        "L": int(chosen[spef.inductors.net].sum()),
    }
    return {
        "format": "spef",
        "design": spef.header.design,
        "nets": int(chosen.sum()) + (0 if wanted else len(spef.other_nets)),
        "pins": int(chosen[spef.pins.net].sum()),
        "cards": {kind: count for kind, count in cards.items() if count},
        "couplings": between,
        "nets_off_total": int((Checksums(spef).wrong & chosen).sum()),
        "warnings": [*notices(spef, chosen), *couplings.warnings(spef.file)],
    }
