"""A form's controls, made from the fields of some terms. Each is read as a table's cell is."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from api.files.cells import BadCellError
from api.files.conventions import Conventions
from api.files.forms import (
    ChoiceForm,
    DateForm,
    FlagForm,
    Form,
    ListForm,
    NumberForm,
    alternatives,
    is_model,
)
from api.files.tables.base import columns_of
from engine.errors import Problem, refuse_any
from engine.products import Product
from engine.products.conventions import SwapConventions
from engine.products.sides import SIGNS

_CAPITALS = {
    "fx",
    "cds",
    "ois",
    "csa",
    "im",
    "id",
    "cva",
    "fva",
    "mva",
    "kva",
    "rc",
    "rm",
    "ftp",
    "ccp",
}
_CAPITALS |= {"fra"}
_BY_SIDE = ("overnight", "frequency", "day_count", "payment_lag")
_CONVENTIONS = {*SwapConventions._fields, "fixing_calendar", "payment_lag", "day_count"}
_CONVENTIONS |= {f"{side}.{name}" for side in SIGNS for name in _BY_SIDE}
"""Filled in from the currency or the index, whatever the field's own default."""
_PRICE = {f"{side}.{name}" for side in SIGNS for name in ("fixed_rate", "index", "spread")}
_PRICE |= {"rebuy_amount", "expiry", "exercise_dates"}
"""Optional, but they say what was agreed."""
_EITHER_STYLE = {
    "expiry": "For a European option",
    "exercise_dates": "For a Bermudan: dates with | between them",
    "direction": "The holder's, whether bought or sold",
}
"""Hints for the options that have an expiry or exercise dates."""
_DECIMAL_COMMA = "It is not a number with a decimal point.", "Write 2.5, not 2,5."


@dataclass(frozen=True)
class Control:
    name: str
    """The path of its field, as a refusal names it: product.notional."""
    label: str
    form: Form = field(default_factory=Form)
    hint: str = ""
    usual: bool = False
    """Whether it is mostly left empty."""
    names: Sequence[str] | None = None
    """Users' names to choose from, which are never reworded."""

    @property
    def choices(self) -> Sequence[str] | None:
        if isinstance(self.form, ChoiceForm):
            return list(map(str, self.form.choices))
        return ("true", "false") if isinstance(self.form, FlagForm) else self.names

    @property
    def is_date(self) -> bool:
        return isinstance(self.form, DateForm)

    @property
    def is_list(self) -> bool:
        return isinstance(self.form, ListForm)


def words(name: str) -> str:
    text = " ".join(w.upper() if w in _CAPITALS else w for w in name.replace("_", " ").split())
    return text[:1].upper() + text[1:]


def products() -> dict[str, type[BaseModel]]:
    return {model.model_fields["kind"].default: model for model, _ in alternatives(Product)}


def controls(model: type[BaseModel], path: str) -> Iterator[Control]:
    """One for each column that the terms have in a table."""
    for name, form in columns_of(model, "kind").items():
        fields = list(_fields_along(model, name.split(".")))
        optional = name not in _PRICE and not all(f.is_required() for f in fields)
        usual = optional or name in _CONVENTIONS
        default = None if name in _CONVENTIONS else fields[-1].default
        label, hint = words(name.replace(".", " ")), _hint(form, default)
        if "exercise_dates" in model.model_fields:
            hint = _EITHER_STYLE.get(name, hint)
        yield Control(f"{path}.{name}", label, form, hint, usual)


def filled(shown: Sequence[Control], typed: Mapping[str, str]) -> dict[str, Any]:
    """The fields of an event. An empty control is an omitted field."""
    fields: dict[str, Any] = {}
    conventions, problems = Conventions({"decimal_mark": "point"}), []
    conventions.settle()
    for control in shown:
        if not (text := typed.get(control.name, "").strip()):
            continue
        *groups, name = control.name.split(".")
        group = fields
        for part in groups:
            group = group.setdefault(part, {})
        try:
            group[name] = text if control.names else control.form.read(text, conventions)
        except BadCellError as error:
            cause, remedy = error.fault.cause, error.fault.remedy
            if "--decimal-mark" in cause:  # A form has no such option.
                cause, remedy = _DECIMAL_COMMA
            problems.append(Problem(field=control.name, cause=cause, remedy=remedy))
    refuse_any(problems)
    return fields


def _fields_along(model: type[BaseModel], path: Sequence[str]) -> Iterator[FieldInfo]:
    if path and path[0] in model.model_fields:
        yield (own := model.model_fields[path[0]])
        inner = (bare for bare, _ in alternatives(own.annotation) if is_model(bare))
        for group in inner:
            yield from _fields_along(group, path[1:])


def _hint(form: Form, default: object) -> str:
    if isinstance(default, bool):
        return f"If empty: {'yes' if default else 'no'}"
    if isinstance(default, str | int | float):
        return f"If empty: {str(default).replace('_', ' ')}"
    is_rate = isinstance(form, NumberForm) and form.measure == "rate"
    return str(form) if is_rate or isinstance(form, ListForm) else ""
