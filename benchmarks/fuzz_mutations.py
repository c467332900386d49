"""Seeded damage to the bytes, tokens and lines of a file."""

import re
from random import Random

ODD_BYTES = [bytes([byte]) for byte in b"(){}[]<>'\"`=,;$*+-\\/:.#!|%&?@^~ \t\r\n\f\0\x1b\x80\xb5\xff"]
ODD_LETTERS = [letter.encode() for letter in "\u00b5\u00b2\u0130\u00df\u0663\u00a0\u2028\ufeff"]
ODD_NUMBERS = [
    *b"0 -0 1 -1 2 3 .5 1. 1e 1e-3 1e9 1e-18 1e18 1e-40 1e40 1e-99 1e99 1e-320 1e308 1e999 nan inf -inf".split(),
    *b"1_0 0x10 1:2:3 0:0:1 -1:0:1 1:2 1meg 1f 999999999 4294967296 18446744073709551616".split(),
    b"9" * 5000,
]
NUMBER = re.compile(rb"(?<![\w*:.])-?[0-9]+\.?[0-9]*(?:[eE][-+]?[0-9]+)?")
TOKEN = re.compile(rb"\w+|\s+|.", re.DOTALL)
WORD = re.compile(rb"\S+|\s+")


def mutated(content: bytes, donor: bytes, draw: Random) -> bytes:
    """Return the content with a few changes. What is added may come from `donor`, another file of the format."""
    for _ in range(draw.choice([1, 1, 1, 2, 2, 3, 6])):
        change = draw.choice([_bytes, _tokens, _words, _lines, _lines, _number, _number, _every_word])
        content = change(content, donor, draw)
    return content


def _bytes(content: bytes, donor: bytes, draw: Random) -> bytes:
    """Put an odd character in, overwrite some bytes with it, or cut the file short."""
    at = draw.randint(0, len(content))
    if draw.random() < 0.1:
        return content[:at]
    odd = draw.choice([*ODD_BYTES, *ODD_LETTERS, draw.randbytes(1)])
    run = odd * draw.choice([1, 1, 1, 1, 2, 3000])
    return content[:at] + run + content[at + draw.choice([0, 1, 5]) :]


def _tokens(content: bytes, donor: bytes, draw: Random) -> bytes:
    return _edited(TOKEN.findall(content), TOKEN.findall(donor), draw)


def _words(content: bytes, donor: bytes, draw: Random) -> bytes:
    return _edited(WORD.findall(content), WORD.findall(donor), draw)


def _lines(content: bytes, donor: bytes, draw: Random) -> bytes:
    return _edited(content.splitlines(keepends=True), donor.splitlines(keepends=True), draw)


def _edited(pieces: list[bytes], foreign: list[bytes], draw: Random) -> bytes:
    """Drop, repeat, move or replace a short run of pieces, or add one."""
    start = draw.randint(0, len(pieces))
    stop = start + draw.choice([1, 1, 1, 2, 3, 8])
    before = pieces[:start]
    run = pieces[start:stop]
    after = pieces[stop:]
    source = draw.choice([pieces, foreign])
    at = draw.randint(0, len(source))
    other = source[at : at + len(run)]
    passed = draw.randint(0, len(after))
    moved = after[:passed] + run + after[passed:]
    rest = draw.choice([after, run + run + after, moved, other + after, other + run + after])
    return b"".join(before + rest)


def _number(content: bytes, donor: bytes, draw: Random) -> bytes:
    """Replace a number by an extreme one, or change its sign."""
    numbers = list(NUMBER.finditer(content))
    if not numbers:
        return content
    old = draw.choice(numbers)
    new = b"-" + old[0] if draw.random() < 0.15 else draw.choice(ODD_NUMBERS)
    return content[: old.start()] + new + content[old.end() :]


def _every_word(content: bytes, donor: bytes, draw: Random) -> bytes:
    """Replace a word wherever it stands, which keeps the file consistent enough to get past its reader."""
    words = content.split()
    if not words:
        return content
    old = draw.choice(words)
    new = draw.choice([draw.choice(words), draw.choice(ODD_NUMBERS), old + draw.choice(ODD_BYTES + ODD_LETTERS)])
    return b"".join(new if word == old else word for word in WORD.findall(content))
