"""One book under test: what its writers were told, held against what its database has."""

import datetime as dt
from collections import Counter
from itertools import count

from tests.sql import sql
from tests.support import DAY, deal, event, opened, setup
from xva import Book


class Trial:
    def __init__(self, db, rng):
        self.db, self.random, self.book = db, rng, Book(db)
        self.day = dt.date.fromisoformat(DAY)
        self.unanswered = None
        """The last call, if nobody knows whether it was recorded."""
        self.faults = []
        self._calls, self._hashes, self._refused, self._names = {}, {}, set(), count(1)
        first = [*setup(), deal(), *[event("capital_raised", amount="1")] * 3]
        self._opening = [fields | {"id": f"opening-{n}"} for n, fields in enumerate(first)]
        records = self.book.post(*self._opening)["records"]
        self.note("sent", self._opening)
        self.note("acknowledged", self._opening, {r["events"][0]["id"]: r["hash"] for r in records})

    def next_name(self):
        return f"writer{next(self._names)}"

    def catch_up(self):
        """So that the next fork starts with the book's state in memory."""
        self.book.post(self._opening[0])

    def reversible(self):
        raised = (e for call in self._calls.values() for e in call if e["type"] == "capital_raised")
        return [e["id"] for e in raised if e["id"] in self._hashes]

    def note(self, what, call, detail=None):
        if what == "sent":
            self._calls[call[0]["id"]] = self.unanswered = call
        elif what == "acknowledged":
            for id_, hash_ in detail.items():
                assert self._hashes.setdefault(id_, hash_) == hash_, f"{id_} has two receipts."
            closed = dt.timedelta(days=call[0]["type"] == "day_closed")
            self.day = max(self.day, dt.date.fromisoformat(call[0]["date"]) + closed)
            self.unanswered = None
        elif what == "refused":
            self._refused.add(call[0]["id"])
            self.unanswered = None
        elif what == "failed":
            self.faults.append(detail)

    def check(self):
        """Counts of what the book holds, once it has passed every check."""
        query = "SELECT id, hash FROM events JOIN records USING (sequence) ORDER BY sequence"
        rows = sql(self.db, query)
        held = dict(rows)
        sent = {e["id"]: e for call in self._calls.values() for e in call}
        assert len(held) == len(rows), "An event is there twice."
        assert held.keys() <= sent.keys(), "An event is there that nobody sent."
        assert self._hashes.items() <= held.items(), "An acknowledged event is lost."
        assert not self._refused & held.keys(), "A refused event is there."
        for name, call in self._calls.items():
            assert len({e["id"] in held for e in call}) == 1, f"Call {name} is half there."
        events = [sent[id_] for id_ in held]
        self._check_rules(events)
        assert Book(self.db).verify()["event_count"] == len(events)
        kinds = Counter(e["type"] for e in events)
        return Counter(
            acknowledged=len(self._hashes) - len(self._opening),
            closes=kinds["day_closed"],
            reversals=kinds["event_reversed"],
            refused=len(self._refused),
        )

    def _check_rules(self, events):
        closed, capital = "", {"opening": int(opened()["capital"])}
        for fields in events:
            assert fields["date"] > closed, f"{fields['id']} is on a closed day."
            if fields["type"] == "day_closed":
                closed = fields["date"]
            elif fields["type"] == "capital_raised":
                capital[fields["id"]] = int(fields["amount"])
            elif fields["type"] == "event_reversed":
                assert capital.pop(fields["event"], None), f"{fields['event']} is reversed twice."
        paid_in = -Book(self.db).balances()["accounts"]["equity:cet1:paid_in"]
        assert paid_in == sum(capital.values()), "Paid-in capital is not the sum of its events."
