"""Parse an arithmetic expression into a tree. Nothing here runs the input as code."""

import re
from functools import lru_cache
from typing import Any, NamedTuple

from rprbt_cli.formats import limits
from rprbt_cli.formats.spice.evaluate.numbers import UNSIGNED
from rprbt_cli.support.wording import shown

CARET_IS_XOR = ("ltspice", "xyce", "pspice")
IDENTIFIER = r"[^\W\d][\w.#$]*"  # of a parameter or a function

_EXPRESSION_TOKEN = re.compile(
    rf"(?P<number>{UNSIGNED})|(?P<name>{IDENTIFIER})|(?P<sign>\*\*|[<>=!]=|<>|&&|\|\||\S)",
)
_LEVELS = (("||", "|"), ("&&", "&"), ("==", "!=", "<>"), ("<", "<=", ">", ">="), ("+", "-"), ("*", "/", "%"))
_POWER = len(_LEVELS) + 1
_BINDING = {sign: level for level, signs in enumerate(_LEVELS, 1) for sign in signs} | {"**": _POWER}
_NGSPICE_BINDING = _BINDING | dict.fromkeys(("==", "!=", "<>"), _BINDING["<"])
_CLOSERS = {"(": ")", "{": "}", "'": "'", '"': '"'}


class ExpressionError(Exception):
    """An expression cannot be parsed or has no value. The caller knows where it stands."""


class Node(NamedTuple):
    """A "number" or "name" with its text, or a "call", "unary" or "chain" with its operands.

    A chain is a run of binary operators, applied from the left; `text` is then the tuple of their signs.
    """

    kind: str
    text: Any
    operands: tuple["Node", ...] = ()


@lru_cache(maxsize=4096)
def parse_expression(text: str, dialect: str) -> Node:
    """Group an expression as a simulator does."""
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise ExpressionError(f"it is longer than the limit of {limits.EXPRESSION_CHARACTERS:,} characters")
    parser = _Parser(text, dialect)
    tree = parser.conditional(0)
    parser.expect("")
    return tree


class _Parser:
    """Precedence climbing over a stack of tokens, whose bottom is the empty token."""

    def __init__(self, text: str, dialect: str) -> None:
        tokens = [(str(match.lastgroup), match[0]) for match in _EXPRESSION_TOKEN.finditer(text)]
        self.tokens = [("sign", ""), *reversed(tokens)]
        self.dialect = dialect
        self.binding = _NGSPICE_BINDING if dialect == "ngspice" else _BINDING
        self.binding = self.binding | {"^": 1 if dialect in CARET_IS_XOR else _POWER}

    def accept(self, sign: str) -> bool:
        found = self.tokens[-1][1] == sign
        if found:
            self.tokens.pop()
        return found

    def expect(self, sign: str) -> None:
        if not self.accept(sign):
            found = self.tokens[-1][1]
            raise ExpressionError(f"{shown(found)} is out of place" if found else f"a closing {sign} is missing")

    def conditional(self, depth: int, after_operator: bool = False) -> Node:
        condition = self.chain(1, depth, after_operator)
        if not self.accept("?"):
            return condition
        chosen = self.conditional(depth + 1, after_operator=True)
        self.expect(":")
        return Node("call", "if", (condition, chosen, self.conditional(depth + 1, after_operator=True)))

    def chain(self, weakest: int, depth: int, after_operator: bool = False) -> Node:
        signs = []
        operands = [self.operand(depth, after_operator)]
        while (level := self.binding.get(self.tokens[-1][1], 0)) >= weakest:
            signs.append(self.tokens.pop()[1])
            operands.append(self.chain(level + 1, depth, after_operator=True))
        return Node("chain", tuple(signs), tuple(operands)) if signs else operands[0]

    def operand(self, depth: int, after_operator: bool) -> Node:
        if depth > limits.EXPRESSION_DEPTH:
            raise ExpressionError(f"it is nested deeper than the limit of {limits.EXPRESSION_DEPTH} levels")
        kind, text = self.tokens.pop()
        if kind == "name" and self.accept("("):
            return Node("call", text, self.arguments(depth + 1))
        if kind != "sign":
            return Node(kind, text)
        if text in ("-", "+", "!", "~"):
            return self.unary(text, depth + 1, after_operator)
        if text not in _CLOSERS:
            raise ExpressionError(f"{shown(text)} is out of place" if text else "a value is missing at its end")
        inner = self.conditional(depth + 1)
        self.expect(_CLOSERS[text])
        return inner

    def unary(self, sign: str, depth: int, after_operator: bool) -> Node:
        """A power binds before a sign. But in LTspice, and after an operator in ngspice, −2 is one number."""
        like_ngspice = self.dialect == "ngspice" and after_operator and sign == "-"
        if self.tokens[-1][0] == "number" and (like_ngspice or self.dialect == "ltspice"):
            return Node("unary", sign, (self.operand(depth, False),))
        operand = self.chain(_POWER, depth)
        if like_ngspice and operand.kind == "chain" and self.binding[operand.text[0]] == _POWER:
            raise ExpressionError("ngspice misreads a power that follows an operator and a minus; add brackets")
        return Node("unary", sign, (operand,))

    def arguments(self, depth: int) -> tuple[Node, ...]:
        if self.accept(")"):
            return ()
        arguments = [self.conditional(depth)]
        while self.accept(","):
            arguments.append(self.conditional(depth))
        self.expect(")")
        return tuple(arguments)
