"""A TOML file's fields, however it was saved."""

import re
import tomllib
from dataclasses import replace
from pathlib import Path
from typing import Any

from api.files.reader import file_content
from api.files.text import read_text
from engine.errors import Problem, Refusal

_PLACE = re.compile(r" \(at line (\d+), column \d+\)$")


def read_toml(file: str, notices: list[str] | None) -> dict[str, Any]:
    """With no `notices` in which to say so, it does not guess at a code page."""
    try:
        return tomllib.loads(_text(file, notices))
    except Refusal as refused:
        raise refused.at(file, None) from None
    except (ValueError, RecursionError) as error:
        place = _PLACE.search(str(error))
        problem = Problem(
            cause=f"This is not TOML: {_PLACE.sub('', str(error))}.",
            remedy="Write each field once, as name = value, with text in quotes and numbers bare. "
            'Quote a name that holds a colon or a space, as in "assets:cash" = "1000".',
        )
        raise Refusal(problem).at(file, int(place[1]) if place else None) from None


def _text(file: str, notices: list[str] | None) -> str:
    content = file_content(Path(file))
    try:
        if notices is None:
            return read_text(content, file, "utf-8", [])
        return read_text(content, file, None, notices)
    except Refusal as refused:  # Its remedies are for tables, which have an --encoding.
        remedy = "Name a TOML file, saved as UTF-8."
        raise Refusal(*(replace(problem, remedy=remedy) for problem in refused.problems)) from None
