"""The name and place of each card of a flat circuit. They last long and are seldom asked for, so are packed."""

import zlib
from bisect import bisect_right
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Origin
from rprbt_cli.formats.spice.deck import Deck, card_of_line, file_and_line
from rprbt_cli.formats.spice.evaluate.parameters import Parameters
from rprbt_cli.formats.spice.flatten.instances import Paths
from rprbt_cli.formats.spice.flatten.layout import Layout
from rprbt_cli.formats.spice.flatten.stack import Stack
from rprbt_cli.formats.spice.syntax.cards import unbracket
from rprbt_cli.formats.spice.syntax.names import WORD, Names

PACKED_CARDS = 1 << 13  # cards that are unpacked together, in well under a millisecond
COMPRESSED_FROM = 1_000_000  # cards of one kind; fewer take under 25 MB as they are


class _Unpacked(NamedTuple):
    block: int
    names: Names
    positions: NDArray


class _Labels:
    """The names and positions of some rows. Steps in position, and like bytes of names, repeat and so pack well."""

    def __init__(self, stack: Stack, rows: NDArray) -> None:
        self.count = len(rows)
        self._blocks: list[tuple[bytes, bytes]] = []
        self._latest: _Unpacked | None = None
        level = 1 if len(rows) >= COMPRESSED_FROM else 0
        for start in range(0, len(rows), PACKED_CARDS):
            some = rows[start : start + PACKED_CARDS]
            names = stack.names(some)
            steps = np.diff([stack.positions(some), names.bounds[1:]], prepend=0).astype(np.int32)
            letters = names.words.view(np.uint8).reshape(-1, WORD.itemsize).T
            self._blocks.append((zlib.compress(steps.tobytes(), level), zlib.compress(letters.tobytes(), level)))

    def __getitem__(self, j: int) -> tuple[str, int]:
        """Return the name of row j's card, and its position."""
        block, offset = divmod(j, PACKED_CARDS)
        unpacked = self._latest
        if unpacked is None or unpacked.block != block:
            unpacked = self._unpack(block)
            self._latest = unpacked
        return unpacked.names[offset].partition(" ")[0], int(unpacked.positions[offset])

    def _unpack(self, block: int) -> _Unpacked:
        steps, letters = map(zlib.decompress, self._blocks[block])
        positions, ends = np.frombuffer(steps, np.int32).reshape(2, -1).cumsum(axis=1)
        words = np.frombuffer(letters, np.uint8).reshape(WORD.itemsize, -1).T.copy().view(WORD).ravel()
        return _Unpacked(block, Names(words, np.r_[0, ends]), positions)


class _Run(NamedTuple):
    """The rows of one kind in one scope, instance after instance. Instance i has `variants[variant[i]]`."""

    first: int
    labels: _Labels
    sources: Names | None  # the whole text of each V or I row
    paths: Paths
    variants: list[Parameters]
    variant: NDArray


class Origins:
    """Allots card numbers, and gives the `Origin` of each. It outlives the deck, and holds none of its tables."""

    def __init__(self, deck: Deck) -> None:
        self._stretches = deck.stretches
        self._dialect = deck.dialect
        self._count = 0
        self._runs: list[_Run] = []

    def allot(self, layout: Layout, kind: str, paths: Paths, variants: list[Parameters], variant: NDArray) -> NDArray:
        """Return new card numbers for the rows of a kind in each instance of a scope."""
        rows = layout.rows[kind]
        first = self._count
        self._count += len(rows) * paths.count
        sources = layout.stack.source_texts(rows) if kind in "vi" else None
        self._runs.append(_Run(first, _Labels(layout.stack, rows), sources, paths, variants, variant))
        return np.arange(first, self._count, dtype=np.int32)

    def __call__(self, card: int) -> Origin:
        run = self._runs[bisect_right(self._runs, card, key=lambda run: run.first) - 1]
        instance, j = divmod(int(card) - run.first, run.labels.count)
        name, position = run.labels[j]
        file, line = file_and_line(self._stretches, position)
        where = f"{file}:{line}"
        waveform = self._waveform(run.sources[j], position) if run.sources else ()
        parameters = run.variants[run.variant[instance]]
        path = run.paths.prefix(instance) + name
        evaluate = partial(parameters.value, where=where)
        dialect = self._dialect
        return Origin(path, where, waveform, evaluate, dialect.name, dialect.ngbehavior, lambda: parameters.notices)

    def _waveform(self, text: str, position: int) -> tuple[str, ...]:
        """Return the fields of a source that follow its two nodes."""
        fields = card_of_line(text, position, self._stretches, self._dialect).fields
        return (*unbracket(fields[1:2]), *fields[2:])[2:]
