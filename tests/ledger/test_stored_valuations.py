"""A valuation is stored as its changes to the one before, and reads back whole."""

import json
import random
from dataclasses import replace

import pytest

from ledger.facts import VALUATIONS, Marks
from ledger.history import marks_at
from ledger.store.database import Database
from tests.support import deal, event, netting_set
from xva import Refusal

FIGURES = ("mtm", "cva", "mva", "funded_margin")
BLANK = Marks(
    figures={},
    standard_errors={},
    netting_sets={figure: {} for figure in FIGURES},
    batches={},
    years=[],
    ec_profile=[],
    hurdle_rate=0.1,
    inputs="",
    method_version=1,
    backend="cpu",
    platform="",
    paths=64,
    seed=0,
)


class Facts:
    """A log of valuations alone, which counts those that it hands out."""

    def __init__(self):
        self.stored = {name: {} for name in VALUATIONS.values()}
        self.last, self.handed_out = None, 0

    def add(self, sequence, cause, marks):
        self.last = marks.following(self.last)
        self.stored[VALUATIONS[cause]][sequence] = self.last.text()

    def facts_named(self, name, after, through):
        found = {n: text for n, text in self.stored[name].items() if after < n <= through}
        self.handed_out += len(found)
        return found


def moved(marks, rng, changes, sets):
    by_set = {figure: dict(values) for figure, values in marks.netting_sets.items()}
    for _ in range(changes):
        values, name = by_set[rng.choice(FIGURES)], f"S{rng.randrange(sets)}"
        values[name] = rng.choice([-1, 1]) * rng.randint(1, 10**9)
        if rng.random() < 0.2:
            del values[name]
    return replace(marks, netting_sets=by_set, seed=marks.seed + 1)


@pytest.mark.parametrize("seed", range(8))
def test_the_valuation_at_every_record_reads_back_as_it_was(seed):
    rng, log, marks, expected = random.Random(seed), Facts(), BLANK, {}
    sets = rng.choice([1, 5, 60])
    for sequence in range(1, 80):
        for cause in VALUATIONS:
            if sequence == 1 or rng.random() < 0.4:
                marks = moved(marks, rng, rng.choice([0, 1, 1, 2, 8 * sets]), sets)
                log.add(sequence, cause, marks)
                whole = len(marks.text())
                assert len(log.last.text()) <= whole + len('"depth":250,')
        expected[sequence] = marks
    assert {sequence: marks_at(log, sequence) for sequence in expected} == expected


@pytest.mark.parametrize(("changes", "most"), [(1, 251), (400, 13)])
def test_reading_one_takes_a_bounded_number_of_others(changes, most):
    """About 1,200 figures: the chain ends at 250 links, or at four times that many changes."""
    rng, log = random.Random(1), Facts()
    marks = moved(BLANK, rng, 6000, 375)
    for sequence in range(1, 3 * most):
        marks = moved(marks, rng, changes, 375) if changes == 1 else renewed(marks, changes)
        log.add(sequence, "event", marks)
    depths = list(map(Marks.depth_of, log.stored["event_valuation"].values()))
    assert most - 2 <= max(depths) < most
    deepest = len(depths) - depths[::-1].index(max(depths))
    assert marks_at(log, deepest).seed == deepest + 1
    assert log.handed_out <= 2 * most + 8


def renewed(marks, changes):
    """With exactly so many of its figures changed."""
    by_set = {figure: dict(values) for figure, values in marks.netting_sets.items()}
    for figure, name in [(f, name) for f in FIGURES for name in by_set[f]][:changes]:
        by_set[figure][name] *= -1
    return replace(marks, netting_sets=by_set, seed=marks.seed + 1)


def test_a_gap_in_the_chain_is_refused():
    rng, log = random.Random(1), Facts()
    marks = moved(BLANK, rng, 100, 20)
    for sequence in range(1, 5):
        log.add(sequence, "event", marks := moved(marks, rng, 1, 20))
    del log.stored["event_valuation"][3]
    with pytest.raises(Refusal, match="is not as it was posted"):
        marks_at(log, 4)


def test_a_new_deal_stores_the_figures_of_its_own_netting_set_alone(risky):
    clients = [f"C{n}" for n in range(12)]
    credit = {client: {"hazard_rate": 0.02, "recovery": 0.4} for client in clients}
    risky.post(event("market_observed", credit=credit), *map(netting_set, clients))
    risky.post(*(deal(client, netting_set=f"{client}-1") for client in clients))
    sequence = risky.post(deal("NEW", netting_set="C3-1"))["records"][0]["sequence"]
    with Database("xva.db").existing() as log:
        [text] = log.facts_named("event_valuation", sequence - 1, sequence).values()
        marks = marks_at(log, sequence)
    assert {f: list(new) for f, new in json.loads(text)["changes"].items()} == {
        "mtm": ["C3-1"],
        "cva": ["C3-1"],
    }
    assert "C4-1" not in text
    assert marks.netting_sets["mtm"] == {f"{c}-1": 10_000_000 for c in clients} | {
        "C3-1": 20_000_000
    }
    assert Marks.depth_of(text) > 0
