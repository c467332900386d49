"""The values of parameters and expressions in one instance of a scope, found when they are first needed."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from itertools import chain

from rprbt_cli.errors import InputError
from rprbt_cli.formats import limits
from rprbt_cli.formats.spice.deck import Deck, Formula, Scope
from rprbt_cli.formats.spice.dialects import Notes
from rprbt_cli.formats.spice.evaluate.arithmetic import apply_function, apply_operator, is_true
from rprbt_cli.formats.spice.evaluate.expressions import ExpressionError, Node, parse_expression
from rprbt_cli.formats.spice.evaluate.numbers import read_number
from rprbt_cli.formats.spice.syntax.cards import fold
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.wording import listed, shown


class Parameters:
    """A name takes the value of the call, else of the scope's own definition, else the value that the caller sees.

    These are the parameters of a scope with its defaults, as if the scope around it had called it. Warnings go to
    `notes`: those of the stage that this evaluation is a part of, or else its own.
    """

    def __init__(self, deck: Deck, scope: Scope, notes: Notes | None = None) -> None:
        self.notes: Notes = notes or Notes(deck.dialect)
        self.options: Mapping[str, Formula] = deck.options
        self.definitions = scope.definitions
        self.caller = Parameters(deck, scope.parent, self.notes) if scope.parent else None
        self.top: Parameters = self.caller.top if self.caller else self
        self._formulas = scope.parameters
        self._known: dict[str, float] = {}

    @property
    def notices(self) -> tuple[Notice, ...]:
        """The warnings from all that has been evaluated so far."""
        return self.notes.notices

    def value(self, text: str, where: str) -> float:
        """Evaluate a number, a name or an expression."""
        number = read_number(text, self.notes, where)
        if number is not None:
            return number
        # A stack in place of recursion, since generated netlists chain thousands of parameters.
        waiting = {(self, ""): Formula(text, where)}
        while True:
            owner, name = next(reversed(waiting))
            try:
                value = _Evaluation(owner, name, waiting[owner, name]).result()
            except _NotYetKnown as needed:
                formula = needed.owner._formulas[needed.name]
                if (needed.owner, needed.name) in waiting:
                    circle = list(waiting)[list(waiting).index((needed.owner, needed.name)) :]
                    names = listed(name for _, name in circle)
                    message = f"the parameter {shown(needed.name)} depends on itself (through {names}); give it a value"
                    raise InputError(message, formula.where) from None
                waiting[needed.owner, needed.name] = formula
                continue
            if not name:
                return value
            owner._known[name] = value
            waiting.popitem()

    def option(self, name: str, default: float) -> float:
        formula = self.options.get(name)
        return self.top.value(formula.text, formula.where) if formula else default

    def defines(self, name: str) -> bool:
        return bool(self.owners(fold(name)))

    def outwards(self) -> Iterator[Parameters]:
        parameters: Parameters | None = self
        while parameters:
            yield parameters
            parameters = parameters.caller

    def owners(self, name: str) -> list[Parameters]:
        """Those that define a name, from here outwards."""
        return [outer for outer in self.outwards() if name in outer._known or name in outer._formulas]

    def known_value(self, name: str) -> float:
        """Return the value of a name that is defined here, or have `value` evaluate it first and try again."""
        if name not in self._known:
            raise _NotYetKnown(self, name)
        return self._known[name]


class CallParameters(Parameters):
    """The parameters within one call. It sets the values `given`, and `formulas` that the subcircuit evaluates.

    Two calls that one instance makes have the same parameters if their `settings` are equal.
    """

    def __init__(self, caller: Parameters, scope: Scope, given: dict[str, float], formulas: dict[str, Formula]) -> None:
        self.notes = caller.notes
        self.options = caller.options
        self.definitions = scope.definitions
        self.caller = caller
        self.top = caller.top
        self.settings = tuple(given.items()), tuple(formulas.items())
        self._formulas = {**scope.parameters, **formulas} if formulas else scope.parameters
        self._known = dict(given)


class _NotYetKnown(Exception):
    def __init__(self, owner: Parameters, name: str) -> None:
        self.owner = owner
        self.name = name


class _Evaluation:
    """One attempt at one formula; `defining` is the parameter whose formula it is, if any."""

    def __init__(self, parameters: Parameters, defining: str, formula: Formula) -> None:
        self.parameters = parameters
        self.defining = defining
        self.formula = formula
        self.notes = parameters.notes
        self.dialect = parameters.notes.dialect
        self.where = formula.where
        self.calls = 0
        self.open_functions: list[str] = []

    def result(self) -> float:
        try:
            value = self.of(self.parse(self.formula.text), {})
            if math.isfinite(value):
                return value
            cause = "its value is not finite"
        except ExpressionError as error:
            cause = str(error)
            if "\u00c2\u00b5" in self.formula.text or "\u00ce\u00bc" in self.formula.text:
                cause = "this is a UTF-8 micro sign in a file that is not all UTF-8; save the file in one encoding"
        except ZeroDivisionError:
            cause = "it divides by zero"
        except (OverflowError, ValueError):
            cause = "its value is not a finite real number"
        except RecursionError:
            cause = "it is nested too deeply"
        raise InputError(f"cannot evaluate {shown(self.formula.text) or 'an empty value'}: {cause}", self.where)

    def parse(self, text: str) -> Node:
        """Without a dialect, ngspice's grouping is taken, and named if it is not the usual one."""
        if self.dialect != "auto":
            return parse_expression(text, self.dialect)
        usual = parse_expression(text, "auto")
        try:
            tree = parse_expression(text, "ngspice")
        except ExpressionError as error:
            self.notes.assume("grouping", f"{shown(text)} is grouped as usual, though {error}", self.where)
            return usual
        if tree != usual:
            message = f"{shown(text)} is grouped as in ngspice, where 1+-2**2 is 5 and == binds like <"
            self.notes.assume("grouping", message, self.where)
        return tree

    def of(self, node: Node, arguments: dict[str, float]) -> float:
        if node.kind == "number":
            return self.number(node.text)
        if node.kind == "name":
            name = fold(node.text)
            return arguments[name] if name in arguments else self.parameter(name)
        if node.kind == "call":
            return self.call(fold(node.text), node.operands, arguments)
        value = self.of(node.operands[0], arguments)
        if node.kind == "unary":
            return {"-": -value, "+": value}.get(node.text, float(not is_true(value, self.dialect)))
        if len(node.text) > 1 and set(node.text[:2]) <= {"**", "^"}:
            self.notes.warn("a**b**c", "a**b**c is read as (a**b)**c, as in ngspice; add brackets", self.where)
        for sign, operand in zip(node.text, node.operands[1:], strict=True):
            value = apply_operator(sign, value, self.of(operand, arguments), self.notes, self.where)
        return value

    def number(self, text: str) -> float:
        if (at := text.lower().find("mil")) > 0:
            self.notes.assume("mil", "mil in an expression is read as 25.4e-6; ngspice takes 1e-3", self.where)
            if self.dialect == "ngspice":
                text = text[: at + 1]
        value = read_number(text, self.notes, self.where)
        if value is None:
            raise ExpressionError(f"{shown(text)} is not a number")
        return value

    def parameter(self, name: str) -> float:
        owners = self.parameters.owners(name)
        if name == self.defining and len(owners) > 1:
            del owners[0]  # the default r={r} takes the caller's r
        if not owners:
            return self.constant(name)
        if len(owners) == 1 or owners[-1] is not self.parameters.top:
            return owners[0].known_value(name)
        option = self.parameters.options.get("parhier")
        hierarchy = option.text.lower() if option else None
        if hierarchy == "global" or (hierarchy is None and self.dialect == "hspice"):
            return owners[-1].known_value(name)
        if hierarchy is None and self.dialect == "auto" and _differ(owners[0], owners[-1], name):
            message = f"the subcircuit's own {shown(name)} is used; HSPICE by default takes the global .param"
            self.notes.assume("parhier", message, self.where)
        return owners[0].known_value(name)

    def constant(self, name: str) -> float:
        if name == "pi":
            return math.pi
        if name in ("temper", "temp"):
            default = Formula(str(room_temperature(self.dialect)), self.where)
            value = self.of(self.parse(self.parameters.options.get("temp", default).text), {})
            self.notes.warn("temperature", f"values depend on temperature; they are read at {value:g} C", self.where)
            return value
        raise ExpressionError(f"{shown(name)} is not defined; add a .param for it")

    def call(self, name: str, operands: tuple[Node, ...], arguments: dict[str, float]) -> float:
        if name in ("if", "ternary_fcn") and len(operands) == 3:
            condition, if_true, if_false = operands
            holds = is_true(self.of(condition, arguments), self.dialect)
            return self.of(if_true if holds else if_false, arguments)
        values = [self.of(operand, arguments) for operand in operands]
        scopes = chain(
            self.parameters.definitions.outwards(), (caller.definitions for caller in self.parameters.outwards())
        )
        own = next((scope.functions[name] for scope in scopes if name in scope.functions), None)
        if own is None:
            return apply_function(name, values, self.notes, self.where)
        self.calls += 1
        if self.calls > limits.FUNCTION_CALLS:
            raise ExpressionError(f"it takes more than the limit of {limits.FUNCTION_CALLS:,} function calls")
        if name in self.open_functions:
            raise ExpressionError(f"the function {shown(name)}() calls itself")
        if len(values) != len(own.arguments):
            raise ExpressionError(f"{shown(name)}() takes {len(own.arguments)} arguments, not {len(values)}")
        self.open_functions.append(name)
        value = self.of(self.parse(own.text), dict(zip(own.arguments, values, strict=True)))
        self.open_functions.pop()
        return value


def room_temperature(dialect: str) -> float:
    """Return the default of the temperature and of Tnom, in degrees Celsius."""
    return 25.0 if dialect == "hspice" else 27.0


def _differ(local: Parameters, top: Parameters, name: str) -> bool:
    return local.known_value(name) != top.known_value(name)
