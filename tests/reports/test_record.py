from decimal import Decimal

from ledger.store.database import Database
from reports.record import inputs
from tests.support import deal, event, market


def test_a_record_has_its_event_price_valuation_and_entries(book):
    book.post(deal(id="first"), event("capital_raised", amount="5"))
    traded, raised = book.record(6), book.record(7)
    assert traded["events"][0]["content"]["deal"] == "F1"
    [valuation] = traded["valuations"]
    worth = Decimal(100_000)  # 0.9 x 1,000,000 - 800,000
    assert traded["deals"]["F1"]["mtm"] == valuation["changes"]["mtm"] == worth
    assert valuation["netting_sets"]["A-1"]["mtm"] == worth
    assert traded["entries"] == book.journal(event="first")["records"][0]["entries"]
    assert (raised["valuations"], raised["valued_in"]) == ([], 6)


def test_each_valuation_of_a_record_has_its_own_inputs(book, db):
    book.post(deal(), market("2026-01-06", usd=0.95))
    assert [v["changes"]["mtm"] for v in book.record(7)["valuations"]] == [0, 50_000]
    with Database(db).existing() as log:
        seen = [inputs(log, 7, cause, "A-1") for cause in ("time", "event")]
    assert [own["market"]["fx"]["USD"] for own in seen] == [0.9, 0.95]
    assert all(own["inputs"] == own["recorded_inputs"] for own in seen)
    assert list(seen[0]["netting_sets"]["A-1"]["deals"]) == ["F1"]
