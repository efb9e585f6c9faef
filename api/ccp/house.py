"""The file that describes a clearing house."""

from collections.abc import Callable, Mapping
from typing import Any

from api.ccp.refusals import laid_to
from api.files.toml import read_toml
from engine.ccp.doubts import doubts
from engine.ccp.terms import ClearingHouse
from ledger.validation import validated
from reports.documents import Document


def of_house(file: str, figures: Callable[..., Document], options: Mapping[str, Any]) -> Document:
    """`figures` takes the file's house, and then the command's options by name."""
    notices: list[str] = []
    with laid_to(file):
        house = validated(ClearingHouse, read_toml(file, notices))
        notices += doubts(house)
    with laid_to(file, *options):
        found = figures(house, **options)
    notices = [*(f"{file}: {notice}" for notice in notices), *found.get("notices", ())]
    return {"leg_value": house.swap.leg_value, **found, "notices": notices}
