"""How curves, and the instruments that are quoted on them, are named."""

import datetime as dt
import re
from typing import Annotated, get_args

from pydantic import AfterValidator

from engine.products.conventions import Frequency
from engine.terms import LONGEST_YEARS, pillar_date

OVERNIGHT_DEPOSITS = {"ON": 0, "TN": 1}
"""The business days before each starts."""
_SAME_TENOR = {"1Y": "12M", "12M": "1Y"}
_CURVE = re.compile(r"[A-Z]{3}(-[A-Z0-9]{1,20}){0,4}")
_TENOR = re.compile(r"[1-9][0-9]{0,2}[DWMY]")
_FRA = re.compile(r"([1-9][0-9]{0,2})Mx([1-9][0-9]{0,2})M")


def currency_of(curve: str) -> str:
    return curve[:3]


def is_index(curve: str) -> bool:
    return curve != currency_of(curve)


def spellings(index: str) -> tuple[str, ...]:
    """The names that a market may have for an index, its own first."""
    name = index.upper()
    stem, dash, tenor = name.rpartition("-")
    twin = stem + dash + _SAME_TENOR.get(tenor, tenor)
    return tuple(dict.fromkeys((index, name, twin)))


def index_tenor(index: str) -> str | None:
    tenor = index.rpartition("-")[2]
    return tenor if tenor in get_args(Frequency) else None


def fra_months(period: str) -> tuple[int, int]:
    """From spot to its start, and to its end."""
    months = _FRA.fullmatch(period)
    if not months or int(months[1]) >= int(months[2]):
        raise ValueError(
            f"{period[:20]!r} is not the period of an FRA; "
            "give the months to its start and to its end, as in 6Mx12M"
        )
    return int(months[1]), int(months[2])


def _curve(name: str) -> str:
    if not _CURVE.fullmatch(name):
        raise ValueError(
            f"{name[:60]!r} is not a currency code of three capital letters, nor an index; "
            "write it in capitals, as in EUR or EUR-6M"
        )
    return name


def _tenor(text: str) -> str:
    if not _TENOR.fullmatch(text):
        raise ValueError(
            f"{text[:20]!r} is not a tenor; an instrument is quoted by its length, as in 6M or 10Y"
        )
    if pillar_date(text, dt.date(2000, 1, 1)).year - 2000 > LONGEST_YEARS:
        raise ValueError(f"{text} is longer than {LONGEST_YEARS} years")
    return text


def _deposit(text: str) -> str:
    return text if text in OVERNIGHT_DEPOSITS else _tenor(text)


def _fra(period: str) -> str:
    fra_months(period)
    return period


def _quarters(tenor: str) -> str:
    if tenor[-1] in "DW" or tenor == "3M" or (tenor[-1] == "M" and int(tenor[:-1]) % 3):
        raise ValueError(f"{tenor} is not a tenor of a CDS curve; give whole quarters from 6M up")
    return tenor


CurveName = Annotated[str, AfterValidator(_curve)]
Tenor = Annotated[str, AfterValidator(_tenor)]
DepositTenor = Annotated[str, AfterValidator(_deposit)]
FraPeriod = Annotated[str, AfterValidator(_fra)]
CdsTenor = Annotated[Tenor, AfterValidator(_quarters)]
