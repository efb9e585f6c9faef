"""Query parameters. An unknown one is refused, so that a misspelt dry_run cannot post."""

from typing import Annotated, Any, Literal

from fastapi import Header, Path
from pydantic import BaseModel, ConfigDict, Field

from api.files.source import DateOrder, DecimalMark
from engine.terms import Date
from ledger.approval import Status
from ledger.money import LARGEST

_Text = Annotated[str, Field(min_length=1, max_length=500, pattern=r"^[^\x00-\x1f]*$")]
_Limit = Annotated[int, Field(ge=1, le=1000)]
Number = Annotated[int, Path(ge=1, le=LARGEST)]
IdempotencyKey = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        pattern=r"^[ -~]{1,255}$",
        description="A retry with the same key and content gets the first answer.",
    ),
]


class Parameters(BaseModel):
    model_config = ConfigDict(extra="forbid")

    def given(self, *but: str) -> dict[str, Any]:
        return self.model_dump(exclude_none=True, exclude=set(but))


class Posting(Parameters):
    dry_run: bool = Field(False, description="Show the entries, and record nothing.")


class _Reading(Parameters):
    each: bool = Field(False, description="Value a table row by row.")
    date_order: DateOrder | None = None
    decimal_mark: DecimalMark | None = None
    encoding: _Text | None = None
    sheet: _Text | None = None


class Uploading(Posting, _Reading):
    pass


class Quoting(_Reading):
    paths: int | None = Field(None, description="Instead of the model's paths.")
    seed: int | None = Field(None, description="Instead of the model's seed.")


class Point(Parameters):
    as_of: Date | None = Field(None, description="Up to this business date.")
    known_at: _Text | None = Field(None, description="A sequence number, or a time with its zone.")
    restated: bool = Field(False, description="With late events in place, and no reversed ones.")


class _Period(Point):
    since: Date | None = None


class Journal(_Period):
    account: _Text | None = Field(None, description="This account, and those below it.")
    event: _Text | None = None
    limit: _Limit = Field(100, description="The most records on a page.")
    cursor: _Text | None = Field(None, description="next_cursor of the page before.")


class Reporting(_Period):
    format: Literal["json", "html", "xlsx", "csv"] = "json"


class Verifying(Parameters):
    recompute: bool = Field(False, description="Rerun the valuations.")
    since: Date | None = None
    as_of: Date | None = None
    event: _Text | None = None
    head: _Text | None = Field(None, description="A head hash that was kept elsewhere.")


class Listing(Parameters):
    status: Status | None = None
    limit: _Limit = 100
    cursor: int | None = Field(None, ge=1, le=LARGEST, description="next_cursor of the last page.")
