from decimal import Decimal
from pathlib import Path

import pytest

from reports import ranking
from reports.kinds import standalone
from reports.layout import Chart
from reports.media.page import fragment
from tests.support import adjustment, deal, event, opened, reversal
from xva import Book


def price(margin, kva, rate):
    return {"charged": Decimal(margin), "kva": Decimal(kva), "implied_hurdle_rate": rate}


def test_only_returns_on_capital_that_is_added_are_ranked():
    charged = {
        "HEDGE": price(-90, -10, 0.9),
        "LOSS": price(-5, 10, None),
        "LOW": price(8, 10, 0.08),
        "SECURED": price(50, 1, None),
        "TOP": price(15, 10, 0.15),
    }
    sets = {
        name: {"counterparty": name[:-2], "ca": Decimal(ca), "kva": Decimal(kva)}
        for name, ca, kva in (("TOP-1", 1, 2), ("TOP-2", 3, 4), ("IDLE-1", 0, 0))
    }
    clients = ranking.ranked(charged, sets, (), Decimal(0))
    keys = ("counterparty", "rank", "return_on_capital", "unranked", "ca", "rm")
    assert [tuple(client[key] for key in keys) for client in clients] == [
        ("TOP", 1, 0.15, None, 4, 6),
        ("LOW", 2, 0.08, None, 0, 0),
        ("SECURED", None, None, "above_capital", 0, 0),
        ("HEDGE", None, None, "releases_capital", 0, 0),
        ("LOSS", None, None, "below_cost", 0, 0),
    ]


def test_a_deal_at_the_model_price_returns_the_hurdle_and_charts_tie_to_the_books(risky):
    risky.post(deal())
    risky.close("2026-02-05")
    document, held = risky.report("management"), risky.balances()
    (client,) = document["ranking"]
    assert client["return_on_capital"] == pytest.approx(0.1, abs=1e-4)
    assert (client["ca"], client["rm"]) == (held["rc"], held["rm"])
    charts = {part.title: part for part in standalone(document) if isinstance(part, Chart)}
    assert sum(layer.values[0] for layer in charts["The CET1 stack"].series) == held["cet1"]
    *steps, earned = charts["From the hurdle to what was earned"].series[0].values
    assert sum(steps) == earned != 0
    moved = [sum(side.values) for side in charts["Wealth moved, by cause"].series]
    assert moved == [held["shareholder_wealth"], held["creditor_wealth"]]
    assert charts["Risk margin still held"].series[0].values[-1] == 0


@pytest.mark.parametrize("restated", [False, True])
def test_clients_are_ranked_on_deals_from_before_the_period_but_not_reversed_ones(risky, restated):
    risky.post(deal("WRONG", netting_set="B-1", id="wrong"), reversal("wrong"), deal())
    risky.close("2026-02-05")
    (client,) = risky.report("management", since="2026-02-01", restated=restated)["ranking"]
    assert (client["counterparty"], client["rank"]) == ("A", 1)
    assert client["return_on_capital"] == pytest.approx(0.1, abs=1e-4)


@pytest.mark.parametrize(
    ("accounts", "answer"),
    [
        ({}, "fell short of their hurdle by EUR 250. No dividend can be paid now."),
        (
            {"debit": "assets:cash", "credit": "equity:cet1:retained:adjustments"},
            "beat their hurdle by EUR 250. A dividend of up to EUR 250 can be paid now.",
        ),
    ],
)
def test_the_answer_comes_first(xva, accounts, answer):
    Book("xva.db").post(opened(), adjustment("250", **accounts))
    assert xva("report", "management").stdout.splitlines()[1] == (
        f"Shareholders {answer} Capital is EUR 20.00 million above what is at risk."
    )


@pytest.mark.parametrize(
    ("limit", "said", "tabled"),
    [
        ("30789.93", "30,789", "30,789"),
        ("999999.99", "999,999", "999,999"),
        ("1239999.60", "1.23 million", "1,239,999"),
    ],
)
def test_the_dividends_limit_is_never_rounded_up(xva, limit, said, tabled):
    book, gain = Book("xva.db"), {"debit": "assets:cash", "credit": "equity:cet1:retained:funding"}
    book.post(opened(), adjustment(limit, **gain))
    page = fragment(standalone(book.report("management", out="board.csv")))
    assert f"A dividend of up to EUR {said} can" in page
    assert f'Can be paid now</dt>\n<dd class="value"><small>EUR</small> {said}<' in page
    assert f'Distributable</th>\n<td class="number">{tabled}<' in page
    assert f"Can be paid now,Value,{limit}," in Path("board.csv").read_text(encoding="utf-8")


def test_it_is_written_after_the_banks_default(book):
    book.post(deal(), event("bank_defaulted", recovery=0.4))
    page = fragment(standalone(book.report("management")))
    assert "The bank has defaulted." in page
    assert "If the book runs off" not in page
