"""How the close is run. The time zone and the calendar are not here: they are in the book."""

import codecs
import datetime as dt
import os
import re
import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal, cast

from pydantic import AfterValidator, BeforeValidator, Field

from api.files import Reading
from api.files.source import DateOrder, DecimalMark
from api.files.text import is_encoding
from engine.errors import Refusal, refusal
from engine.terms import Name, Terms
from ledger.closing.freshness import MaxAge
from ledger.store.reader import refused
from ledger.validation import validated
from reports import REPORTS
from reports.general_ledger import is_in_chart

DONE, OUT = "done", "out"
_MOST_BYTES = 10_000_000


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
    fields = _toml(file)
    try:
        for key in fields.keys() & {"inbox", "outbox"}:
            if not isinstance(folder := fields[key], str) or not folder.isprintable() or not folder:
                remedy = "Write its path in single quotes, which keep backslashes as they are."
                raise refusal(key, "This is not the path of a folder.", remedy)
            fields[key] = file.parent / Path(folder).expanduser()
        return validated(CloseSettings, fields)
    except Refusal as problems:
        raise problems.at(str(file), None) from None


def _toml(file: Path) -> dict[str, Any]:
    try:
        with file.open("rb") as opened:
            content = opened.read(_MOST_BYTES + 1)
        if len(content) > _MOST_BYTES:
            raise refused(str(file), "It is too large for settings.", "Name the TOML file.")
        wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = content.decode("utf-16" if wide else "utf-8-sig")
        return tomllib.loads(re.sub("\r\n?", "\n", text))
    except OSError as error:
        cause, remedy = f"The settings cannot be read: {error.strerror}.", "Check the path."
    except UnicodeDecodeError:
        cause, remedy = "The settings are not Unicode text.", "Save them as UTF-8."
    except (ValueError, RecursionError) as error:
        cause = f"The settings are not TOML: {error}."
        remedy = 'Put text and the names of accounts in quotes, as in "assets:cash" = "1000".'
    raise refused(str(file), cause, remedy)
