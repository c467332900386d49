"""The files of a design as a tree of includes, and which of them may be rewritten."""

import os
from bisect import bisect_right
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.formats.source import SourceFile
from rprbt_cli.formats.spice.deck import Deck, Include, Stretch


@dataclass(frozen=True, eq=False)
class Inclusion:
    """One reading of a file, through an `include` line of its `parent`. The top file has neither.

    Its own includes cut it into `stretches`: runs of lines that have consecutive positions in the deck.
    """

    file: SourceFile
    parent: "Inclusion | None"
    include: Include | None
    stretches: tuple[Stretch, ...]

    @property
    def section(self) -> str | None:
        """The folded name of the section that is read, if not the whole file."""
        return self.include.section if self.include else None

    @property
    def by_section(self) -> bool:
        """Whether this file, or one that includes it, is read by `.lib file section` and so only in part."""
        if self.include is None or self.parent is None:
            return False
        return self.include.section is not None or self.parent.by_section

    def position(self, line: int) -> int:
        """Return the position in the deck of this file's line with this number, counted from 1."""
        stretch = self.stretches[bisect_right(self.stretches, line, key=lambda stretch: stretch.line) - 1]
        return stretch.position + line - stretch.line

    def positions(self) -> NDArray:
        """Return the position in the deck of each line of this file."""
        first_lines = np.array([stretch.line for stretch in self.stretches])
        offsets = np.array([stretch.position - stretch.line for stretch in self.stretches])
        lines = np.arange(1, len(self.file.lines) + 1)
        return lines + offsets[np.searchsorted(first_lines, lines, "right") - 1]


@dataclass(frozen=True, eq=False)
class Files:
    """The files of a deck as a tree of includes. `inclusions` has each reading of a file, the top file first.

    A position counts lines as if each file stood in place of its include line.
    """

    inclusions: tuple[Inclusion, ...]
    stretch_starts: NDArray  # the first position of each stretch of the deck
    stretch_owners: NDArray  # the index of its inclusion

    @staticmethod
    def of(deck: Deck) -> "Files":
        """Return the tree of a deck's files, rebuilt from the runs of lines in the order that they were read.

        A run that starts at line 1 enters an included file, and any other returns to the file that included it.
        """
        parents: list[int | None] = []
        stretches: list[list[Stretch]] = []
        owners: list[int] = []
        open_files: list[int] = []
        for stretch in deck.stretches:
            if stretch.line == 1:
                parents.append(open_files[-1] if open_files else None)
                open_files.append(len(stretches))
                stretches.append([])
            else:
                open_files.pop()
            stretches[open_files[-1]].append(stretch)
            owners.append(open_files[-1])

        include_at = {include.card.position: include for include in deck.includes}
        inclusions: list[Inclusion] = []
        for parent, own in zip(parents, stretches, strict=True):
            outer = None if parent is None else inclusions[parent]
            inclusions.append(
                Inclusion(deck.sources[own[0].file], outer, include_at.get(own[0].position - 1), tuple(own))
            )
        starts = np.array([stretch.position for stretch in deck.stretches])
        return Files(tuple(inclusions), starts, np.array(owners))

    @property
    def top(self) -> Inclusion:
        """The file that the user named."""
        return self.inclusions[0]

    def included_by(self, parent: Inclusion) -> list[Inclusion]:
        """Return the files that a file includes itself, in order."""
        return self._children.get(parent, [])

    @cached_property
    def _children(self) -> dict[Inclusion | None, list[Inclusion]]:
        children: dict[Inclusion | None, list[Inclusion]] = {}
        for inclusion in self.inclusions:
            children.setdefault(inclusion.parent, []).append(inclusion)
        return children

    def index_at(self, positions: NDArray | int) -> NDArray:
        """Return for each position in the deck the index, into `inclusions`, of the file that holds that line."""
        return self.stretch_owners[np.searchsorted(self.stretch_starts, positions, "right") - 1]


@dataclass(frozen=True, eq=False)
class FileRoles:
    """Which files of a deck may not be rewritten, and why. Each array is a mask over `files.inclusions`."""

    files: Files
    library: NDArray  # holds the models of a process
    not_followed: NDArray  # is an include, and the user asked to leave those alone
    repeated: NDArray  # is read more than once, so it cannot be rewritten for one place

    @staticmethod
    def of(deck: Deck, files: Files, constant_cards: NDArray, follow_includes: bool) -> "FileRoles":
        """Find the includes that may not be rewritten: model libraries, and files that are read twice.

        Without `follow_includes`, no include may. `constant_cards` are the positions of the deck's constant R, L, C and
        K cards, which tell a file of parasitics from a library.
        """
        included = np.arange(len(files.inclusions)) > 0
        not_followed = np.zeros_like(included) if follow_includes else included
        library = included & _looks_like_library(deck, files, constant_cards)
        return FileRoles(files, library, not_followed, included & _is_read_twice(files))

    @cached_property
    def editable(self) -> NDArray:
        """Marks the inclusions that may be rewritten."""
        return ~(self.library | self.not_followed | self.repeated)

    def may_edit(self, positions: NDArray | int) -> NDArray:
        """Tell for each position whether its file may be rewritten."""
        return self.editable[self.files.index_at(positions)]

    def in_library(self, positions: NDArray | int) -> NDArray:
        """Tell for each position whether it lies in a model library."""
        return self.library[self.files.index_at(positions)]


def _looks_like_library(deck: Deck, files: Files, constant_cards: NDArray) -> NDArray:
    """Return a mask over `files.inclusions` of those that seem to be model libraries.

    These are read as a `.lib` section or by no include line, or have more `.model` and `.param` lines than constant R,
    L, C and K cards. `constant_cards` are the positions of those cards.
    """
    directives = (card for scope in deck.top.walk() for card in scope.directives)
    definitions = np.array([card.position for card in directives if card.kind in (".model", ".param")], int)
    count = len(files.inclusions)
    definitions_by_file = np.bincount(files.index_at(definitions), minlength=count)
    constants_by_file = np.bincount(files.index_at(constant_cards), minlength=count)
    is_section = np.array([inclusion.by_section or not inclusion.include for inclusion in files.inclusions])
    return is_section | (definitions_by_file > constants_by_file)


def _is_read_twice(files: Files) -> NDArray:
    """Return a mask over `files.inclusions` of the files that the deck reads more than once."""
    paths = [os.path.realpath(inclusion.file.path) for inclusion in files.inclusions]
    times_read = Counter(paths)
    return np.array([times_read[path] > 1 for path in paths])
