"""What a `.model` card gives to an R, L or C card: a value, a factor on the value, or a value for each size."""

import re

from rprbt_cli.errors import InputError
from rprbt_cli.formats.spice.deck import ModelCard
from rprbt_cli.formats.spice.evaluate.parameters import Parameters
from rprbt_cli.formats.spice.syntax.cards import Card, fold
from rprbt_cli.support.wording import shown

VALUE_KEYS = {
    "r": ("r", "res", "resistance"),
    "c": ("c", "cap", "capacitance"),
    "l": ("l", "ind", "inductance"),
}

_COMMON_MODEL_KEYS = {"tc1", "tc2", "tnom", "tref", "t_measured", "t_abs", "dev", "lot", "bv_max"}
_MODEL_KEYS = {
    "r": _COMMON_MODEL_KEYS | {"rsh", "defw", "l", "narrow", "short", "tce", "kf", "af", "noise"},
    "c": _COMMON_MODEL_KEYS | {"cj", "cjsw", "defw", "defl", "narrow", "short", "del", "vc1", "vc2"},
    "l": _COMMON_MODEL_KEYS | {"il1", "il2"},
}
_SYNONYMS = {
    "r": {"w": "defw", "dw": "narrow", "dlr": "short", "tc1r": "tc1", "tc2r": "tc2"},
    "c": {"cox": "cj", "capsw": "cjsw"},
    "l": {},
}
_TEMPERATURES = {"tref", "t_measured", "t_abs"}
_NOT_IN_NGSPICE = {"r": _TEMPERATURES, "c": _TEMPERATURES | {"c", "defl"}, "l": _TEMPERATURES | {"l"}}
_FACTOR_DIALECTS = ("pspice", "xyce")  # there a model's r=, c= or l= is a factor, never a value

# The length and the width, in metres, of an element whose card and model give none. Other simulators have none.
_DEFAULT_SIZE = {
    ("ngspice", "r"): (10e-6, 10e-6),
    ("ngspice", "c"): (0.0, 10e-6),
    ("xyce", "r"): (0.0, 10e-6),
    ("xyce", "c"): (0.0, 1e-6),
}


class Model:
    """The model of one card, or an empty one. Its expressions see the scope that defines it, not that of the card."""

    def __init__(self, card: Card, kind: str, name: str | None, parameters: Parameters) -> None:
        found = parameters.definitions.find_model(name) if name else None
        self.card = card
        self.kind = kind
        self.notes = parameters.notes
        self.dialect = parameters.notes.dialect
        self.source = found or ModelCard(kind, {}, card.where)
        homes = (outer for outer in parameters.outwards() if outer.definitions.models.get(fold(name or "")) is found)
        self.parameters = next(homes, parameters) if found else parameters
        self.texts = {_SYNONYMS[kind].get(key, key): text for key, text in self.source.values.items()}
        if found:
            self._refuse_unknown_keys()
            self._warn_of_namesake(str(name))
            self._drop_what_ngspice_ignores()

    def get(self, *keys: str, default: float = 0.0) -> float:
        """Return the first of these parameters that the model sets, less PSpice's tolerances."""
        text = next((self.texts[key] for key in keys if key in self.texts), None)
        if text is None:
            return default
        return self.parameters.value(re.sub(r"(?i) (dev|lot)\b.*", "", text), self.source.where)

    def applied_to(self, value: float, leads: bool) -> float:
        """Return the value of a card that has one of its own. The model `leads` if it is named before that value."""
        factor = self.get(*VALUE_KEYS[self.kind], default=1.0)
        if factor == 1:
            return value
        like_pspice = self.dialect == "auto" and leads and len(self.source.kind) > 1
        multiplies = like_pspice or self.dialect in _FACTOR_DIALECTS
        reading = "multiplies the card's, as in PSpice" if multiplies else "gives way to the card's, as in ngspice"
        self.notes.assume(f"model value {multiplies}", f"the model's value {reading}", self.card.where)
        return value * factor if multiplies else value

    def value(self, length: float | None, width: float | None) -> float:
        """Return the value of a card that has at most a size. In ngspice rsh= beats r=, but cap= beats cj=."""
        own = [key for key in VALUE_KEYS[self.kind] if key in self.texts]
        length, width = self._size(length, width)
        per_area = any(map(self.get, ("rsh", "cj", "cjsw")))
        if own and self.dialect not in _FACTOR_DIALECTS:
            sized = length * width > 0 if self.kind == "r" else own == ["c"]
            if not (per_area and sized):
                return self.get(*own)
            message = f"the model's {own[0]}= gives way to the size, as in ngspice; in Xyce it is a factor"
            self.notes.assume("model value and size", message, self.card.where)
            return self._from_size(length, width)
        if not per_area:
            raise self.card.error("has no value, and no model gives it one; add the value")
        return self._from_size(length, width) * self.get(*own, default=1.0)

    def _size(self, length: float | None, width: float | None) -> tuple[float, float]:
        rules = "ngspice" if self.dialect == "auto" else self.dialect
        default_length, default_width = _DEFAULT_SIZE.get((rules, self.kind), (0.0, 0.0))
        modelled = self.texts.keys() & {"rsh", "cj", "cjsw"}
        if modelled and ((length is None and "l" not in self.texts) or (width is None and "defw" not in self.texts)):
            size = f"{default_length * 1e6:g} um long and {default_width * 1e6:g} um wide"
            message = f"where no size is given, the element is {size}, as in ngspice; other simulators differ"
            self.notes.assume(f"default size {self.kind}", message, self.card.where)
        if length is None:
            length = self.get("l" if self.kind == "r" else "defl", default=default_length)
        if width is None:
            width = self.get("defw", default=default_width)
        return length, width

    def _from_size(self, length: float, width: float) -> float:
        """R = rsh · l / w and C = cj · l · w + 2 cjsw · (l + w), with l and w less what etching takes."""
        edges = 2 * self.get("del")
        short = self.get("short", default=edges)
        narrow = self.get("narrow", default=edges)
        if short or narrow:
            sides = 2 if self.kind == "r" and self.dialect in ("auto", "ngspice", "hspice") else 1
            self.notes.assume("narrow", "narrow and short in a model are read as in ngspice", self.source.where)
            if self.dialect == "xyce":
                short = narrow
            length -= sides * short
            width -= sides * narrow
        rim_only = self.kind == "c" and length == 0 and self.get("cjsw") and self.dialect in ("auto", "ngspice")
        if (length <= 0 and not rim_only) or width <= 0:
            raise self.card.error("its model needs a positive length and width; give l= and w=")
        if self.kind == "r":
            return self.get("rsh") * length / width
        return self.get("cj") * length * width + 2 * self.get("cjsw") * (length + width)

    def _refuse_unknown_keys(self) -> None:
        for key in self.texts:
            if key not in _MODEL_KEYS[self.kind] and key not in VALUE_KEYS[self.kind]:
                message = f"the model parameter {shown(key)} is not read; remove it, or give {self.card.name} a value"
                raise InputError(f"{message} and no model", self.source.where)

    def _warn_of_namesake(self, name: str) -> None:
        if self.source.namesake:
            message = (
                f"the model {shown(name)} is read from here, but is also defined at {self.source.namesake}; "
                "ngspice takes the first and Xyce the last, so remove one"
            )
            self.notes.warn(f"model twice {self.source.where}", message, self.source.where)

    def _drop_what_ngspice_ignores(self) -> None:
        """Without a dialect only defl= goes, which no other simulator has; the rest is read as its simulator does."""
        for key in sorted(self.texts.keys() & _NOT_IN_NGSPICE[self.kind]):
            if self.dialect == "ngspice" or (self.dialect == "auto" and key == "defl"):
                self.notes.warn(f"model {key}", f"as in ngspice, a model's {key}= is ignored", self.source.where)
                del self.texts[key]
            elif self.texts[key] != "1":
                self.notes.assume(f"model {key}", f"ngspice ignores a model's {key}=", self.source.where)
