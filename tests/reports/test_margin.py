import math
import re
from statistics import NormalDist

import pytest

from tests.support import amended, deal, event, forward, margin, mirror


def of_a(book):
    return book.report("margin")["netting_sets"]["A-1"]


@pytest.mark.parametrize(("sign", "verb"), [(1, "Call"), (-1, "Pay")])
def test_a_shortfall_moves_in_full_from_the_minimum_transfer_on(xva, book, sign, verb):
    product = forward(2_000_000, 1_500_000)
    book.post(amended(csa={"minimum_transfer": 100_000}))
    book.post(deal(product=product if sign > 0 else mirror(product)))
    book.post(margin("variation", sign * 200_001))
    held, required = sign * 200_001, sign * 300_000
    assert of_a(book)["variation"] == {"held": held, "required": required, "call": 0}
    shown = xva("report", "margin").stdout
    assert "No margin is due" in shown
    assert "Under the minimum transfer" in shown
    book.post(margin("variation", -sign))
    assert of_a(book)["variation"]["call"] == sign * 100_000
    assert re.search(rf"A-1 +Variation +{verb} +100,000\.00", xva("report", "margin").stdout)


def test_the_terms_are_in_the_csas_currency(book):
    csa = {"currency": "USD", "threshold": 50_000, "independent_amount": 20_000}
    book.post(amended(csa=csa), deal(), margin("variation", "10000", currency="USD"))
    # 100,000 + 0.9 x (20,000 - 50,000), of which 0.9 x 10,000 is held.
    assert of_a(book)["variation"] == {"held": 9_000, "required": 73_000, "call": 64_000}


def test_initial_margin_is_a_quantile_of_the_move_over_the_margin_period(risky):
    csa = {"posted_im_level": 0.99, "received_im_level": 0.9}
    risky.post(amended(csa=csa, margin_period_days=14), deal(), margin("initial_received", "50000"))
    deviation, own = 0.1 * math.sqrt(14 / 365), of_a(risky)

    def move(level):
        return 900_000 * math.expm1(deviation * NormalDist().inv_cdf(level) - deviation**2 / 2)

    posted, received = own["initial_posted"], own["initial_received"]
    assert float(posted["call"]) == pytest.approx(-move(0.01), rel=0.015)
    assert float(received["required"]) == pytest.approx(move(0.9), rel=0.015)
    assert received["call"] == received["required"] - 50_000


def test_no_call_is_made_without_a_csa_or_after_a_default(xva, book):
    book.post(amended(csa={}), deal(), deal("F2", netting_set="B-1"))
    book.post(event("counterparty_defaulted", "2026-01-06", counterparty="A"))
    for own in book.report("margin")["netting_sets"].values():
        assert own["variation"] == {"held": 0, "required": None, "call": 0}
    assert "Frozen by default" in xva("report", "margin").stdout
    earlier = book.report("margin", as_of="2026-01-05")["netting_sets"]
    assert earlier["A-1"]["variation"]["call"] == 100_000
