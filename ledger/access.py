"""People, their roles, and what each role may do."""

import unicodedata
from dataclasses import dataclass
from enum import Enum, StrEnum

from engine.errors import Problem, Refusal

_LONGEST_NAME = 100


class Forbidden(Refusal):
    """The act is not this person's to do."""


class Conflict(Refusal):
    """The call contradicts an earlier one."""


class Moved(Conflict):
    """The book is no longer as its sender saw it."""


class Unknown(Refusal):
    """The call names something that does not exist."""


class Role(StrEnum):
    TREASURY = "treasury"
    APPROVER = "approver"
    AUDIT = "audit"
    MANAGEMENT = "management"


class Act(Enum):
    """Each has the roles that may do it."""

    READ = tuple(Role)
    POST = (Role.TREASURY,)
    APPROVE = (Role.APPROVER,)
    REJECT = (Role.APPROVER, Role.TREASURY)
    """Treasury only withdraws its own."""


@dataclass(frozen=True)
class Person:
    name: str
    roles: frozenset[Role]

    def may(self, act: Act) -> bool:
        return not self.roles.isdisjoint(act.value)

    def require(self, act: Act) -> None:
        if not self.may(act):
            cause = f"{self.name} may not do this, which needs the role {' or '.join(act.value)}."
            raise Forbidden(Problem(cause=cause, remedy="Ask someone who has that role."))

    def is_named(self, name: str) -> bool:
        return identity(self.name) == identity(name)


def identity(name: str) -> str:
    """One person, whatever the case, accents, spacing and punctuation of the name."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name).casefold()))


def check_name(name: str) -> None:
    if not (identity(name) and name.isprintable() and name == name.strip()[:_LONGEST_NAME]):
        cause = f"{name[:_LONGEST_NAME]!r} is not a person's name."
        remedy = f"Give up to {_LONGEST_NAME} printable characters, with no space at either end."
        raise Refusal(Problem(cause=cause, remedy=remedy))
