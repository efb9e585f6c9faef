"""How a cell is read, worked out from the type of the field that it fills.

A form only undoes spelling. The field's own validators then judge the value, as they do in JSON.
"""

import datetime as dt
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from api.files.cells import BadCellError, Figure, key, plain, quoted
from api.files.conventions import Conventions
from api.files.dates import date_readings, usual_order
from api.files.numbers import held_name, held_number, lost_digits, number_readings
from engine import terms
from engine.products.conventions import CALENDARS, checked_calendar
from ledger.events.base import MoneyCurrency

Filled = str | Figure
_ROUNDED_NAME = re.compile(r"\d([.,]\d+E\+\d+|E\+\d\d)")
_ERROR = re.compile(r"#(N/A|NV|DIV/0!|REF!|NAME\?|VALUE!|NUM!|NULL!|SPILL!|WERT!|BEZUG!|##+)")
_KEPT_AS_TEXT = re.compile(r'="([^"]*)"')
_TENOR = re.compile(r"(\d+) ?(d(?:ays?)?|w(?:k|eeks?)?|m(?:o|onths?)?|y(?:rs?|ears?)?)")
_FLAGS = dict.fromkeys(("true", "yes", "y", "1", "wahr", "vrai"), "true")
_FLAGS |= dict.fromkeys(("false", "no", "n", "0", "falsch", "faux"), "false")
_CALENDARS = {key(name): name for name in CALENDARS}
_LARGEST_RATE = 1e6


@dataclass(frozen=True)
class Form:
    """Text that is taken as it stands, such as a name."""

    def read(self, cell: Filled, conventions: Conventions) -> Any:
        if isinstance(cell, Figure):
            return held_name(cell)
        if not cell.isascii():
            cell = cell.replace("\xa0", " ").replace("\u202f", " ")
        if cell[0] not in "#=0123456789":
            return cell
        if _ROUNDED_NAME.fullmatch(cell):
            raise lost_digits(cell)
        if _ERROR.fullmatch(cell):
            raise BadCellError(f"The cell holds the error {cell[:20]}.", "Correct its formula.")
        kept = _KEPT_AS_TEXT.fullmatch(cell)  # How exports keep leading zeros from Excel.
        return (kept and kept[1]) or cell

    def __str__(self) -> str:
        return "Text"


class CurrencyForm(Form):
    def read(self, cell: Filled, conventions: Conventions) -> str:
        return plain(str(cell)).upper()

    def __str__(self) -> str:
        return "A currency code, such as EUR"


class CalendarForm(Form):
    def read(self, cell: Filled, conventions: Conventions) -> str:
        return "+".join(_CALENDARS.get(key(part), part) for part in str(cell).split("+"))

    def __str__(self) -> str:
        return f"One of {', '.join(CALENDARS)}; or several, as in TARGET+London"


class FlagForm(Form):
    def read(self, cell: Filled, conventions: Conventions) -> str:
        if (flag := _FLAGS.get(key(str(cell)))) is None:
            raise BadCellError(f"{quoted(cell)} is neither true nor false.", "Write one of them.")
        return flag

    def __str__(self) -> str:
        return "true or false"


class DateForm(Form):
    def read(self, cell: Filled, conventions: Conventions) -> str:
        return conventions.dates.read(cell, date_readings(cell), usual_order(cell))

    def __str__(self) -> str:
        return "A date, such as 2026-01-05"


class PillarForm(Form):
    def read(self, cell: Filled, conventions: Conventions) -> str:
        if tenor := _TENOR.fullmatch(plain(str(cell)).lower()):
            return tenor[1] + tenor[2][0].upper()
        try:
            readings = date_readings(cell)
        except BadCellError:
            return str(cell).upper()
        return conventions.dates.read(cell, readings, usual_order(cell))

    def __str__(self) -> str:
        return "A tenor such as 5Y, or a date"


@dataclass(frozen=True)
class ChoiceForm(Form):
    choices: tuple[Any, ...]

    def read(self, cell: Filled, conventions: Conventions) -> Any:
        wanted = key(str(cell))
        return next((choice for choice in self.choices if key(str(choice)) == wanted), str(cell))

    def __str__(self) -> str:
        return f"One of {', '.join(map(str, self.choices))}"


@dataclass(frozen=True)
class NumberForm(Form):
    measure: Literal["rate", "amount", "count"]
    unit: str | None = None
    """Given in the column's heading."""

    def read(self, cell: Filled, conventions: Conventions) -> str:
        is_rate = self.measure == "rate"
        if self.unit and not is_rate:
            cause = f"The column is in {self.unit}, and this is not a rate."
            raise BadCellError(cause, "Take the unit out of the heading.")
        if isinstance(cell, Figure):
            return held_number(cell, self.unit, is_rate=is_rate)
        return conventions.numbers.read(cell, number_readings(cell, self.unit, is_rate=is_rate))

    def __str__(self) -> str:
        kinds = {"rate": "A number, such as 0.025, 2.5% or 250bp", "count": "A whole number"}
        return kinds.get(self.measure, "A number, in full")


@dataclass(frozen=True)
class ListForm(Form):
    """Items between bars or semicolons. One with several parts has = between them."""

    parts: tuple[Form, ...]
    names: tuple[str, ...] = ()
    """Of the parts, if each item is a group of fields."""
    is_mapping: bool = False
    may_be_single: bool = False

    def read(self, cell: Filled, conventions: Conventions) -> Any:
        texts = [cell] if isinstance(cell, Figure) else re.split("[|;\n]", cell)
        items = [self._item(text, conventions) for text in texts]
        if self.is_mapping:
            if len(mapping := dict(items)) < len(items):
                raise BadCellError(f"{quoted(cell)} gives one item twice.", "Keep one.")
            return mapping
        if self.names:
            return [dict(zip(self.names, item, strict=False)) for item in items]
        values = [item[0] if len(self.parts) == 1 else item for item in items]
        return values[0] if self.may_be_single and len(values) == 1 else values

    def _item(self, item: Filled, conventions: Conventions) -> list[Any]:
        cells: Sequence[Filled] = (
            [item] if isinstance(item, Figure) else [part.strip() for part in item.split("=")]
        )
        if not all(cells) or len(cells) != len(self.parts):
            shape = "=".join(self.names or ["..."] * len(self.parts))
            cause = f"{quoted(item)} is not an item of this list."
            raise BadCellError(cause, f"Write it as {shape}|{shape}.")
        return [form.read(cell, conventions) for form, cell in zip(self.parts, cells, strict=True)]

    def __str__(self) -> str:
        return f"A list with | between its items. Each is: {' = '.join(map(str, self.parts))}"


def in_unit(form: Form, unit: str) -> Form:
    if isinstance(form, ListForm):
        return replace(form, parts=tuple(in_unit(part, unit) for part in form.parts))
    return replace(form, unit=unit) if isinstance(form, NumberForm) else form


def form_of(annotation: Any) -> Form:
    options = alternatives(annotation)
    forms = [_form(*option) for option in options]
    if all(isinstance(form, ChoiceForm) for form in forms):
        return ChoiceForm(tuple(choice for bare, _ in options for choice in get_args(bare)))
    if lists := [form for form in forms if isinstance(form, ListForm)]:
        return replace(lists[0], may_be_single=len(forms) > len(lists))
    is_dated = len(forms) > 1 and any(isinstance(form, DateForm | PillarForm) for form in forms)
    return PillarForm() if is_dated else forms[0]


def alternatives(annotation: Any, marks: tuple[Any, ...] = ()) -> list[tuple[Any, tuple[Any, ...]]]:
    """Each bare type that it allows, other than None, with its validators and bounds."""
    origin, inner = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        nested = (m for mark in inner[1:] if isinstance(mark, FieldInfo) for m in mark.metadata)
        return alternatives(inner[0], (*marks, *inner[1:], *nested))
    if origin in (Union, UnionType):
        return [option for part in inner for option in alternatives(part, marks)]
    return [] if annotation is NoneType else [(annotation, marks)]


def is_model(bare: Any) -> bool:
    return not get_args(bare) and isinstance(bare, type) and issubclass(bare, BaseModel)


def is_mapping(bare: Any) -> bool:
    return get_origin(bare) in (dict, Mapping)


def field_types(model: type[BaseModel]) -> dict[str, Any]:
    return {name: field.rebuild_annotation() for name, field in model.model_fields.items()}


def _form(bare: Any, marks: tuple[Any, ...]) -> Form:
    origin, inner = get_origin(bare), get_args(bare)
    if origin is Literal:
        return ChoiceForm(inner)
    if is_mapping(bare):
        return ListForm(tuple(map(form_of, inner)), is_mapping=True)
    if origin in (list, tuple, set, frozenset, Sequence):
        (item, _), *_ = alternatives(inner[0])
        if is_model(item):
            fields = {
                n: t for n, t in field_types(item).items() if item.model_fields[n].is_required()
            }
            return ListForm(tuple(map(form_of, fields.values())), tuple(fields))
        return ListForm(
            tuple(map(form_of, get_args(item) if get_origin(item) is tuple else inner[:1]))
        )
    if bare is float:
        # Only a quantity of something is allowed to be so large.
        is_amount = any((getattr(mark, "lt", None) or 0) > _LARGEST_RATE for mark in marks)
        return NumberForm("amount" if is_amount else "rate")
    if bare in _BY_TYPE:
        return _BY_TYPE[bare]
    checks = (getattr(mark, "func", None) for mark in marks)
    return next((_BY_CHECK[check] for check in checks if check in _BY_CHECK), Form())


_BY_TYPE: dict[Any, Form] = {
    bool: FlagForm(),
    dt.date: DateForm(),
    Decimal: NumberForm("amount"),
    int: NumberForm("count"),
}
_BY_CHECK: dict[Any, Form] = {
    get_args(terms.Currency)[1].func: CurrencyForm(),
    get_args(MoneyCurrency)[1].func: CurrencyForm(),
    get_args(terms.Pillar)[1].func: PillarForm(),
    checked_calendar: CalendarForm(),
}
