"""The engine's results as cache entries, and back."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from engine.arrays import Array
from engine.caching.disk import Entry
from engine.exposure.position import Outline
from engine.exposure.profile import ClientProfile, SetSummary
from engine.results import NettingSetFigures, ServiceFigures, Valuation


@dataclass(frozen=True)
class Member:
    """A client in the census."""

    content: str
    """The key of its profile."""
    size: float
    pooled: bool
    sets: dict[str, SetSummary]


@dataclass(frozen=True)
class Census:
    """The last population that was summed under one setting."""

    outlines: dict[str, Outline]
    """By the digest of the netting set."""
    members: dict[str, Member]
    pool_terms: list[Any]
    """The pool can be added to only while these stay the same."""
    pool: Array | None

    def entry(self) -> Entry:
        members = {
            key: [member.content, member.size, member.pooled, _listed(member.sets)]
            for key, member in self.members.items()
        }
        facts = [self.outlines, members, self.pool_terms]
        return Entry(facts, {} if self.pool is None else {"pool": self.pool})

    @classmethod
    def of(cls, entry: Entry | None) -> "Census":
        if entry is None:
            return cls({}, {}, [], None)
        outlines, members, pool_terms = entry.facts
        return cls(
            {digest: Outline(*fields) for digest, fields in outlines.items()},
            {key: Member(m[0], m[1], m[2], _summaries(m[3])) for key, m in members.items()},
            pool_terms,
            entry.arrays.get("pool"),
        )


def _listed(sets: dict[str, SetSummary]) -> dict[str, Any]:
    return {
        name: [
            *({key: row.tolist() for key, row in rows.items()} for rows in (s.batches, s.means)),
            s.funded_margin,
            s.calls,
        ]
        for name, s in sets.items()
    }


def _summaries(listed: dict[str, Any]) -> dict[str, SetSummary]:
    def arrays(rows: dict[str, list[float]]) -> dict[str, Any]:
        return {key: np.array(row) for key, row in rows.items()}

    return {name: SetSummary(arrays(s[0]), arrays(s[1]), *s[2:]) for name, s in listed.items()}


def profile_entry(profile: ClientProfile) -> Entry:
    names = "fields", "default_step", "default_loss", "by_draw"
    arrays = {name: own for name in names if (own := getattr(profile, name)) is not None}
    return Entry([profile.shocks, profile.size, _listed(profile.sets)], arrays)


def profile_of(entry: Entry) -> ClientProfile:
    shocks, size, sets = entry.facts
    return ClientProfile(**entry.arrays, shocks=tuple(shocks), size=size, sets=_summaries(sets))


def valuation_entry(valuation: Valuation) -> Entry:
    return Entry(asdict(valuation), {})


def valuation_of(entry: Entry) -> Valuation:
    sets = {name: NettingSetFigures(**own) for name, own in entry.facts["netting_sets"].items()}
    services = {name: ServiceFigures(**own) for name, own in entry.facts["services"].items()}
    return Valuation(**entry.facts | {"netting_sets": sets, "services": services})
