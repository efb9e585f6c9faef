import math

import pytest

from tests.support import deal, model


def test_a_jump_is_reported_by_cause_and_by_client(xva, book):
    book.post(deal(), deal("F2", netting_set="B-1"))
    assert "no figure holds wrong-way risk" in " ".join(xva("report", "wrong-way").stdout.split())
    book.post(model(jumps_at_default={"A": {"fx:USD": 0.2}}))
    document = xva("report", "wrong-way", "--json").json()
    due = 0.6 * 180_000 * -math.expm1(-0.05)
    assert document["modelled"] == ["jumps"]
    assert document["causes"]["jumps"]["cva"] == pytest.approx(due)
    ordinary = 0.6 * 100_000 * -(math.expm1(-0.05) + math.expm1(-0.03))
    assert document["total"]["cva"] == pytest.approx(ordinary + due)
    by_client = {name: own["wrong_way"]["cva"] for name, own in document["clients"].items()}
    assert by_client == {"A": pytest.approx(due), "B": 0}
    assert f"changes CVA by +{due:,.0f}," in xva("report", "wrong-way").stdout
    xva("report", "wrong-way", "--out", "wrong-way.xlsx")
    xva("verify", "--recompute")
