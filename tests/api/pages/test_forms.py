import datetime as dt
from typing import Literal

import pytest

from api.pages.forms import controls, filled, products
from engine.errors import Refusal
from engine.terms import Date, Quantity, Rate, Terms


class Leg(Terms):
    notional: Quantity
    spread: Rate | None = None


class Unheard(Terms):
    """A product that the pages know nothing of."""

    kind: Literal["unheard"] = "unheard"
    side: Literal["buy", "sell"]
    expiry: Date
    settled: bool = False
    pay_leg: Leg
    steps: dict[Date, Quantity] | None = None


@pytest.mark.parametrize("model", products().values())
def test_every_term_of_a_product_has_a_control(model):
    named = {control.name.split(".")[1] for control in controls(model, "product")}
    assert named == model.model_fields.keys() - {"kind"}


@pytest.mark.parametrize("kind", ["swaption", "equity_option"])
def test_an_options_dates_are_not_folded_away_with_the_conventions(kind):
    hints = {c.name: c.hint for c in controls(products()[kind], "p") if not c.usual}
    assert "European" in hints["p.expiry"]
    assert "Bermudan" in hints["p.exercise_dates"]


def test_a_new_product_gets_a_form_that_reads_back():
    shown = list(controls(Unheard, "p"))
    assert [(c.label, c.choices, c.usual) for c in shown] == [
        ("Side", ["buy", "sell"], False),
        ("Expiry", None, False),
        ("Settled", ("true", "false"), True),
        ("Pay leg notional", None, False),
        ("Pay leg spread", None, True),
        ("Steps", None, True),
    ]
    typed = ["sell", "2027-01-05", "true", " 5,000,000 ", "25bp", "2026-07-01=0.1|2026-08-01=2"]
    fields = filled(shown, {c.name: text for c, text in zip(shown, typed, strict=True)})["p"]
    assert Unheard(**fields) == Unheard(
        side="sell",
        expiry=dt.date(2027, 1, 5),
        settled=True,
        pay_leg=Leg(notional=5_000_000, spread=0.0025),
        steps={dt.date(2026, 7, 1): 0.1, dt.date(2026, 8, 1): 2},
    )


def test_all_that_cannot_be_read_is_named_together():
    typed = {"p.pay_leg.notional": "5%", "p.pay_leg.spread": "2,5%", "p.expiry": "03/04/2027"}
    with pytest.raises(Refusal) as refused:
        filled(list(controls(Unheard, "p")), typed)
    assert {problem.field for problem in refused.value.problems} == typed.keys()
