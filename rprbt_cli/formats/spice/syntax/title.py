"""Line 1 of a deck is its title, whatever it holds. Tell when its author seems to have meant a card."""

import re

from rprbt_cli.errors import InputError
from rprbt_cli.formats.spice.dialects import Dialect
from rprbt_cli.formats.spice.evaluate.numbers import parse_number
from rprbt_cli.formats.spice.syntax.cards import split_fields

TITLE_TOPIC = "title"  # of the warning that line 1 looks like a card

_FIRST_FIELDS_CHARACTERS = 1000  # hold the first four fields of any card
_LONGEST_CARD_NAME = 5  # letters; a longer first word without a digit starts a sentence
_DIRECTIVE_START = re.compile(r"\s*\.[A-Za-z]")
_VALUE_START = re.compile(r"[{']|\w+=|(dc|ac|pulse|pwl|sin)\b", re.IGNORECASE)


def is_directive(line: str) -> bool:
    return bool(_DIRECTIVE_START.match(line))


def looks_like_card(line: str) -> bool:
    """Tell a card from prose: a name such as R1 before two nodes, or a value where an element has one."""
    fields = split_fields(line[:_FIRST_FIELDS_CHARACTERS])
    if len(fields) < 3 or not fields[0][0].isalpha():
        return False
    name = fields[0]
    if re.search(r"[\d_]", name):
        return True
    if len(fields) == 3:
        return name[0] in "vViI" and fields[2] == "0"  # a source to ground needs no value
    if name[0] in "xX" or _VALUE_START.match(fields[3]):
        return True
    if len(fields) == 4 and len(name) <= _LONGEST_CARD_NAME:
        return True
    try:
        return parse_number(fields[3], Dialect()) is not None
    except InputError:
        return True
