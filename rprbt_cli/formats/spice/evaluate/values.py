"""The value of an R, L or C card, after its model, temperature, scale and multiplier."""

import math
import re

from rprbt_cli.formats.spice.deck import Deck
from rprbt_cli.formats.spice.evaluate.models import VALUE_KEYS, Model
from rprbt_cli.formats.spice.evaluate.numbers import parse_number, read_number
from rprbt_cli.formats.spice.evaluate.parameters import Parameters, room_temperature
from rprbt_cli.formats.spice.syntax.cards import fold, split_fields, unbracket
from rprbt_cli.formats.spice.syntax.elements import Element
from rprbt_cli.support.wording import shown

PARASITIC_KEYS = {"r": (), "l": ("rser", "rpar", "cpar"), "c": ("rser", "lser", "rlshunt", "rpar", "cpar")}

_RATINGS = {"tol", "pwr", "v", "irms", "ipk"}
_COMMON_CARD_KEYS = {"m", "scale", "tc", "tc1", "tc2", "temp", "dtemp"} | _RATINGS
_CARD_KEYS = {
    "r": _COMMON_CARD_KEYS | {"ac", "tce", "w", "l", "noise", "noisy", "bv_max"},
    "c": _COMMON_CARD_KEYS | {"ic", "w", "l", "bv_max"},
    "l": _COMMON_CARD_KEYS | {"ic"},
}
_LARGEST_TCE_EXPONENT = 7e4  # 1.01 to a higher power is no float
_MODEL_NAME = re.compile(r"[^\W\d][\w.$#-]*")


def element_value(element: Element, parameters: Parameters) -> float:
    """Return the ohms, henries or farads of an R, L or C card, or the coefficient or gain of K, E, F, G or H.

    `m=` on the card is applied; parasitics such as Rser= are not part of the value.
    """
    kind = element.kind
    card = element.card
    if not element.keys and len(element.fields) == 1:
        number = read_number(element.fields[0], parameters.notes, card.where)
        if number is not None:
            return number
    if kind not in VALUE_KEYS:
        value = parameters.value(element.fields[0], card.where)
        return value * multiplier(element, parameters) if kind in "gf" else value
    value = _Passive(element, parameters).value()
    copies = multiplier(element, parameters)
    value = value * copies if kind == "c" else value / copies
    if not math.isfinite(value):
        raise card.error("its value is not finite; check its fields")
    return value


def is_constant(element: Element, deck: Deck) -> bool:
    """Tell whether a card holds one literal value and nothing else, so that no parameter or temperature moves it."""
    texts = [*element.fields, *element.keys.values()]
    if len(texts) != 1 or any(key not in VALUE_KEYS.get(element.kind, ()) for key in element.keys):
        return False
    return parse_number(texts[0].strip("'{}"), deck.dialect, element.card.where) is not None


def multiplier(element: Element, parameters: Parameters) -> float:
    """Return the number of parallel copies."""
    if "m" not in element.keys:
        return 1.0
    copies = parameters.value(element.keys["m"], element.card.where)
    if copies < 0 or (copies == 0 and element.kind != "c"):
        raise element.card.error(f"m={copies:g} is not a number of parallel copies; make it positive")
    return copies


class _Passive:
    """An R, L or C card that has more than a literal value."""

    def __init__(self, element: Element, parameters: Parameters) -> None:
        self.card = element.card
        self.kind = element.kind
        self.keys = dict(element.keys)
        self.parameters = parameters
        self.notes = parameters.notes
        self.where = element.card.where
        self.text: str | None = None
        name = self._sort_fields(element.fields)
        self.model_leads = element.fields[:1] == (name,)
        self._refuse_unknown_keys()
        self.model = Model(self.card, self.kind, name, parameters)

    def value(self) -> float:
        nominal = self._nominal()
        if "ac" in self.keys and self._given("ac") != nominal:
            raise self.card.error("ac= gives it one value at DC and another in AC, which no model can keep; remove one")
        return nominal * self._given("scale", 1.0) * self._temperature_factor()

    def _sort_fields(self, fields: tuple[str, ...]) -> str | None:
        """Set the value's `text` and return the model's name; either may come first or be absent."""
        texts = [self.keys.pop(key) for key in VALUE_KEYS[self.kind] if key in self.keys]
        names: list[str] = []
        for field in fields:
            if self.parameters.definitions.find_model(field):
                named = bool(texts or fields[1:]) or not self.parameters.defines(field)
            else:
                named = bool(_MODEL_NAME.fullmatch(field)) and not self._is_expression(field)
            if named:
                names.append(field)
            else:
                texts.append(field)
        if len(texts) > 1 or len(names) > 1:
            extra = texts[1] if len(texts) > 1 else names[1]
            raise self.card.error(
                f"{shown(extra)} is one field too many; give one value, with a decimal point and no blank in it, "
                "and put an expression in braces"
            )
        self.text = texts[0] if texts else None
        if names:
            self._check_model(names[0])
        return names[0] if names else None

    def _is_expression(self, field: str) -> bool:
        return self.parameters.defines(field.partition("-")[0])

    def _check_model(self, name: str) -> None:
        model = self.parameters.definitions.find_model(name)
        if model and model.kind not in VALUE_KEYS[self.kind]:
            raise self.card.error(f"the model {shown(name)} is of type {shown(model.kind)}; name one of its own type")
        if model:
            return
        if self.text is None:
            raise self.card.error(f"{shown(name)} is not a number, a parameter or a model; define it or give a value")
        if re.fullmatch(r"(meg|[tgkmunpf\u00b5\u03bc])(ohms?|[fh\u03a9\u2126])?|e-?\d+", fold(name)):
            raise self.card.error(f"a blank parts {shown(self.text)} from {shown(name)}; write them as one number")
        if fold(name) != "noiseless":
            message = f"{shown(self.card.name)}: the model {shown(name)} is not defined, so the value alone is used"
            self.notes.warn("stray model", message, self.where)

    def _refuse_unknown_keys(self) -> None:
        for key in self.keys:
            if key not in _CARD_KEYS[self.kind] and key not in PARASITIC_KEYS[self.kind]:
                raise self.card.error(f"the field {shown(key)}= is not read; remove it, or fold it into the value")

    def _given(self, key: str, default: float = 0.0) -> float:
        return self.parameters.value(self.keys[key], self.where) if key in self.keys else default

    def _nominal(self) -> float:
        if self.text is not None:
            return self.model.applied_to(self.parameters.value(self.text, self.where), self.model_leads)
        unit = self.parameters.option("scale", 1.0)
        length = self._given("l") * unit if "l" in self.keys else None
        width = self._given("w") * unit if "w" in self.keys else None
        return self.model.value(length, width)

    def _temperature_factor(self) -> float:
        """1 + tc1 Δ + tc2 Δ², or 1.01^(tce Δ), with Δ = T − Tnom."""
        both = [self.parameters.value(text, self.where) for text in _list_items(self.keys.get("tc", ""))]
        if len(both) > 2:
            raise self.card.error("tc= takes at most two coefficients; remove the others")
        tc1 = self._given("tc1", both[0] if both else self.model.get("tc1"))
        tc2 = self._given("tc2", both[1] if both[1:] else self.model.get("tc2"))
        tce = self._given("tce", self.model.get("tce"))
        if not (tc1 or tc2 or tce):
            return 1.0
        room = room_temperature(self.notes.dialect)
        nominal = self.parameters.option("tnom", room)
        ambient = self.parameters.option("temp", nominal if self.notes.dialect == "hspice" else room)
        temperature = self._given("temp", self.model.get("t_abs", default=ambient + self._given("dtemp")))
        nominal = self.model.get("tnom", "tref", "t_measured", default=nominal)
        message = f"values depend on temperature; they are read at {temperature:g} C, with Tnom = {nominal:g} C"
        self.notes.warn("temperature", message, self.where)
        delta = temperature - nominal
        if tce:
            return 1.01 ** (tce * delta) if tce * delta < _LARGEST_TCE_EXPONENT else math.inf
        return 1 + tc1 * delta + tc2 * delta * delta


def _list_items(text: str) -> list[str]:
    return unbracket(split_fields(text))
