"""The file that describes a clearing house."""

from collections.abc import Callable

from api.files.toml import read_toml
from engine.ccp.shocks import Shocks
from engine.ccp.terms import ClearingHouse
from engine.errors import Refusal
from ledger.validation import validated
from reports.documents import Document


def read_house(file: str, notices: list[str]) -> ClearingHouse:
    fields = read_toml(file, notices)
    try:
        house = validated(ClearingHouse, fields)
        Shocks.of(house)
    except Refusal as refused:
        raise refused.at(file, None) from None
    return house


def of_house(file: str, figures: Callable[[ClearingHouse], Document]) -> Document:
    """The figures of the file's house. A refusal that names no other place is laid to the file."""
    notices: list[str] = []
    house = read_house(file, notices)
    try:
        found = figures(house)
    except Refusal as refused:
        raise refused.at(file, None) from None
    notices = [*(f"{file}: {notice}" for notice in notices), *found.get("notices", ())]
    return {"leg_value": house.swap.leg_value, **found, "notices": notices}
