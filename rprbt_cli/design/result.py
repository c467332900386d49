"""What reducing a design in place returns."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field

from rprbt_cli.circuit.elements import AnalysisNeeds
from rprbt_cli.design.document import DeckText


@dataclass(frozen=True)
class Design:
    """A design after reduction in place: its new text, and counts for the report.

    `content` is in the `format` "spice" or "spef", and is empty if the requirement was not met. `files` were read.
    """

    name: str
    files: tuple[str, ...]
    content: bytes | DeckText
    format: str
    terminals: int
    devices: int = 0
    left_alone: Mapping[str, int] = field(default_factory=dict)  # R, L, C and K cards that stay as written, by reason
    needs: AnalysisNeeds = AnalysisNeeds()  # of the deck's own analyses
    kept_by_line: Mapping[str, int] = field(default_factory=dict)  # those that a line names or alters, by `file:line`
    bound_to_folder: str | None = None  # a line that finds its script only from the original's folder

    def text_for(self, path: str) -> bytes:
        """Return the design as the bytes of one file, with include paths that work if it is saved at `path`.

        Nothing is written. For "-", which is standard output, the paths are those for the original's folder.
        """
        if isinstance(self.content, bytes):
            return self.content
        return self.content.inline(None if path == "-" else os.path.dirname(os.path.abspath(path)))
