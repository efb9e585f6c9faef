"""How the close is run. The time zone and the calendar are not here: they are in the book."""

import datetime as dt
import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal, cast

from pydantic import AfterValidator, BeforeValidator, Field

from api.files import Reading
from api.files.source import DateOrder, DecimalMark
from api.files.text import is_encoding
from api.files.toml import read_toml
from engine.errors import Refusal, refusal
from engine.terms import Name, Terms
from ledger.closing.freshness import MaxAge
from ledger.validation import validated
from reports import REPORTS
from reports.general_ledger import is_in_chart

DONE, OUT = "done", "out"


def _hour(given: Any) -> dt.time:
    if isinstance(given, dt.time):
        return given
    if found := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(:00)?", str(given).strip()):
        return dt.time(int(found[1]), int(found[2]))
    raise ValueError(f'{str(given)[:60]!r} is not a time of day; write it as in "18:00"')


def _report(kind: str) -> str:
    if kind not in REPORTS:
        raise ValueError(f"{kind[:60]!r} is not a kind of report; use {', '.join(REPORTS)}")
    return kind


def _account(given: str) -> str:
    if not is_in_chart(name := given.removesuffix(":")):
        raise ValueError(f"{given[:100]!r} is not an account; see xva balances --accounts")
    return name


def _encoding(name: str) -> str:
    if not is_encoding(name):
        raise ValueError(f"{name[:60]!r} is not an encoding; name one such as cp1252")
    return name


class FileOptions(Terms):
    """What settles an ambiguous file, as the options of `xva post` do."""

    date_order: DateOrder | None = None
    decimal_mark: DecimalMark | None = None
    encoding: Annotated[str, AfterValidator(_encoding)] | None = None
    sheet: str | None = None

    def reading(self) -> Reading:
        return cast(Reading, self.model_dump(mode="json"))


class CloseSettings(Terms):
    inbox: Path | None = None
    outbox: Path | None = None
    """By default `out`, in the inbox."""
    at: Annotated[dt.time, BeforeValidator(_hour)] = dt.time(18)
    """When a business day falls due, in the book's time zone."""
    settle_seconds: Annotated[float, Field(ge=0, le=600)] = 5
    """How long a file must have lain unchanged to count as whole."""
    reports: list[Annotated[str, AfterValidator(_report)]] = Field(
        default=["management", "explain", "margin"]
    )
    formats: list[Literal["html", "xlsx", "csv"]] = Field(default=["html"], min_length=1)
    max_age: MaxAge = MaxAge()
    files: FileOptions = FileOptions()
    accounts: dict[Annotated[str, AfterValidator(_account)], Name] = Field(default_factory=dict)


def read_settings(
    inbox: str | os.PathLike[str] | None = None, file: str | os.PathLike[str] | None = None
) -> CloseSettings:
    """Folders in the file are relative to it. `inbox` stands in for the file's own."""
    settings = _read(Path(file)) if file else CloseSettings()
    return settings.model_copy(update={"inbox": Path(inbox)}) if inbox else settings


def _read(file: Path) -> CloseSettings:
    fields = read_toml(str(file), None)
    try:
        for key in fields.keys() & {"inbox", "outbox"}:
            if not isinstance(folder := fields[key], str) or not folder.isprintable() or not folder:
                remedy = "Write its path in single quotes, which keep backslashes as they are."
                raise refusal(key, "This is not the path of a folder.", remedy)
            fields[key] = file.parent / Path(folder).expanduser()
        return validated(CloseSettings, fields)
    except Refusal as problems:
        raise problems.at(str(file), None) from None
