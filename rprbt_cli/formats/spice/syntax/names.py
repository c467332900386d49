"""Millions of names in two arrays, compared without regard to ASCII letter case."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.formats.spice.syntax.cards import fold

WORD = np.dtype("<u8")
LOW_BYTES = np.array([(1 << 8 * count) - 1 for count in range(9)], WORD)
_BLOCK_NAMES = 1 << 16  # names handled at once, so that temporaries stay in the cache
_FEW_NAMES = 100  # names that cost less to decode than to hash
_CASE_BITS = np.uint64(0x2020202020202020)
_MIXERS = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xD6E8FEB86659FD93)  # multipliers that mix bits well


def word_view(text: bytes) -> NDArray:
    """Return the eight bytes that start at each offset of a text, as words. They reach 32 bytes past its end."""
    return np.ndarray(len(text) + 33, WORD, text + bytes(40), strides=(1,))


def _bounds(counts: NDArray) -> NDArray:
    bounds = np.zeros(len(counts) + 1, np.int32)
    np.cumsum(counts, out=bounds[1:])
    return bounds


@dataclass(frozen=True)
class Names:
    """Name j is the UTF-8 text in words[bounds[j] : bounds[j + 1]], padded with zero bytes. None is empty."""

    words: NDArray
    bounds: NDArray

    @staticmethod
    def of(names: Sequence[str]) -> Names:
        texts = [name.encode(errors="replace") or b"\0" for name in names]
        padded = [text + bytes(-len(text) % 8) for text in texts]
        counts = np.array([len(text) // 8 for text in padded], np.int32)
        return Names(np.frombuffer(b"".join(padded), WORD), _bounds(counts))

    @staticmethod
    def cut(view: NDArray, starts: NDArray, ends: NDArray) -> Names:
        """Cut names out of a `word_view` at byte offsets."""
        counts = (ends - starts + 7) >> 3
        bounds = _bounds(counts)
        words = view[np.repeat(starts - 8 * bounds[:-1], counts) + np.arange(0, 8 * int(bounds[-1]), 8)]
        words[bounds[1:] - 1] &= LOW_BYTES[((ends - starts - 1) & 7) + 1]
        return Names(words, bounds)

    def __len__(self) -> int:
        return len(self.bounds) - 1

    def __getitem__(self, j: int) -> str:
        return self.words[self.bounds[j] : self.bounds[j + 1]].tobytes().rstrip(b"\0").decode()

    def take(self, which: NDArray) -> Names:
        starts = self.bounds[which]
        counts = self.bounds[1:][which] - starts
        bounds = _bounds(counts)
        if bounds[-1] == len(which):
            return Names(self.words[starts], bounds)
        index = np.repeat(starts - bounds[:-1], counts)
        index += np.arange(bounds[-1], dtype=np.int32)
        return Names(self.words[index], bounds)

    def followed_by(self, *others: Names) -> Names:
        parts = [part for part in (self, *others) if len(part)]
        if len(parts) < 2:
            return parts[0] if parts else self
        bounds = np.concatenate([parts[0].bounds, *(part.bounds[1:] for part in parts[1:])])
        start = 1
        words_before = 0
        for part in parts:
            bounds[start : start + len(part)] += words_before
            start += len(part)
            words_before += len(part.words)
        return Names(np.concatenate([part.words for part in parts]), bounds)

    def initials(self) -> NDArray:
        """The first byte of each name."""
        return self.words.view(np.uint8)[::8][self.bounds[:-1]]

    def hashes(self) -> NDArray:
        """Equal names have equal hashes, whose high bits are well mixed."""
        hashes = np.empty(len(self), np.uint64)
        for start in range(0, len(self), _BLOCK_NAMES):
            bounds = self.bounds[start : start + _BLOCK_NAMES + 1]
            mixed = self.words[bounds[0] : bounds[-1]] | _CASE_BITS
            firsts = bounds[:-1] - bounds[0]
            several = len(mixed) > len(firsts)
            if several:
                place = np.arange(len(mixed)) - np.repeat(firsts, np.diff(bounds))
                mixed += place.view(np.uint64) * _MIXERS[1]
            for odd in _MIXERS:
                mixed ^= mixed >> np.uint64(32)
                mixed *= odd
            hashes[start : start + _BLOCK_NAMES] = np.diff(_sums(mixed)[bounds - bounds[0]]) if several else mixed
        return hashes

    def first_occurrences(self) -> NDArray:
        """For each name, the index of the first that equals it.

        Each name is compared in full with the first of its hash; the few that only share one go through a dictionary.
        """
        first = _first_of_equal(self.hashes())
        repeats = np.flatnonzero(first != np.arange(len(self), dtype=np.int32))
        if not len(repeats):
            return first
        originals = first[repeats]
        seen: dict[str, int] = {}
        for j in np.sort(repeats[~self._equal(repeats, originals)]).tolist():
            first[j] = seen.setdefault(fold(self[j]), j)
        return first

    def distinct(self) -> tuple[Names, NDArray]:
        """Return the distinct names in order of first appearance, and where each name stands among them."""
        first = self.first_occurrences()
        new = first == np.arange(len(first), dtype=np.int32)
        return self.take(np.flatnonzero(new)), (np.cumsum(new, dtype=np.int32) - 1)[first]

    def find(self, wanted: Sequence[str]) -> list[int]:
        """Return the index of each wanted name among these distinct names, or -1."""
        sought = Names.of(wanted)
        leading = self.words[self.bounds[:-1]]
        leading |= _CASE_BITS
        near = np.flatnonzero(np.isin(leading, sought.words[sought.bounds[:-1]] | _CASE_BITS))
        if len(near) > _FEW_NAMES:
            near = near[np.isin(self.take(near).hashes(), sought.hashes())]
        index = {fold(self[j]): j for j in near.tolist()}
        return [index.get(fold(name), -1) for name in wanted]

    def _equal(self, these: NDArray, those: NDArray) -> NDArray:
        ends = self.bounds[1:]
        equal = ends[these] - self.bounds[these] == ends[those] - self.bounds[those]
        alike = np.flatnonzero(equal)
        for start in range(0, len(alike), _BLOCK_NAMES):
            pairs = alike[start : start + _BLOCK_NAMES]
            a = self.take(these[pairs])
            b = self.take(those[pairs])
            unlike = np.flatnonzero(a.words != b.words)
            unlike = unlike[_lower(a.words[unlike]) != _lower(b.words[unlike])]
            equal[pairs[np.searchsorted(a.bounds, unlike, "right") - 1]] = False
        return equal


def _first_of_equal(hashes: NDArray) -> NDArray:
    """The first to claim a slot of a hash table keeps it; those with another hash try again in a new table."""
    first = np.arange(len(hashes), dtype=np.int32)
    if len(hashes) < 2:
        return first
    bits = (3 * len(hashes) // 2).bit_length()
    blocks = [slice(start, start + _BLOCK_NAMES) for start in range(0, len(hashes), _BLOCK_NAMES)]
    table = np.full(1 << bits, len(hashes), np.int32)
    for block in blocks:
        slot = (hashes[block] >> np.uint64(64 - bits)).view(np.int64)
        np.minimum.at(table, slot, first[block])
        first[block] = table[slot]
    del table
    again = np.concatenate([b.start + np.flatnonzero(hashes[first[b]] != hashes[b]) for b in blocks])
    rest = hashes[again]
    first[again] = again[_first_of_equal((rest ^ rest >> np.uint64(32)) * _MIXERS[0])]
    return first


def _sums(words: NDArray) -> NDArray:
    sums = np.zeros(len(words) + 1, np.uint64)
    np.cumsum(words, out=sums[1:])
    return sums


def _lower(words: NDArray) -> NDArray:
    return np.frombuffer(words.tobytes().lower(), WORD)
