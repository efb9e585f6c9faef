"""`xva risk` beside what the ledger books when the same thing really happens."""

import csv
from pathlib import Path

import pytest

from tests.ledger.test_default_swaps import cds
from tests.support import (
    amended,
    deal,
    event,
    forward,
    json_lines,
    margin,
    market,
    model,
    setup,
    swap,
)
from xva import Book, Refusal

CENTS = 0.03  # The books round each reserve of each netting set.
SMALL = {"volatility": 0.1, "paths": 64}


@pytest.fixture
def traded(book):
    """A owes on a forward, under no CSA. B has margin, a swap and protection on A."""
    book.post(
        model(**SMALL),
        amended("B-1", margin_period_days=10, csa={"posted_im_level": 0.99}),
        deal(product=forward(10_000_000, 8_000_000)),
        deal("S1", swap(), netting_set="B-1"),
        deal("P1", cds(reference="A"), netting_set="B-1"),
        margin("variation", "5000", netting_set="B-1", currency="USD"),
    )
    return book


def booked(book, *events):
    def standing():
        balances = book.balances()
        held = balances["accounts"].items()
        reserves = {
            key: -sum(amount for name, amount in held if name.startswith(f"liabilities:rc:{key}"))
            for key in ("cva", "fva", "mva")
        }
        return reserves | {"kva": balances["rm"], "cet1": balances["cet1"]}

    before = standing()
    book.post(*events)
    return {key: float(amount - before[key]) for key, amount in standing().items()}


def assert_booked(book, foreseen, *events):
    change = booked(book, *events)
    assert abs(change["cet1"]) > 10 * CENTS
    assert change == pytest.approx({key: foreseen[key] for key in change}, abs=CENTS)


@pytest.mark.parametrize(
    ("name", "terms"), [("A", {"recovery": 0.4}), pytest.param("B", {}, marks=pytest.mark.slow)]
)
def test_a_jump_to_default_is_what_posting_the_default_books(traded, name, terms):
    jump = traded.risk(factor=f"default:{name}")["jumps_to_default"][name]
    assert_booked(traded, jump, event("counterparty_defaulted", counterparty=name, **terms))


@pytest.mark.slow
def test_each_bump_is_what_posting_the_move_books(traded):
    moves = {
        ("fx:USD", "up"): market(usd=0.909),
        ("fx:USD", "down"): market(usd=0.891),
        ("credit:A", "up"): market(a=0.05 + 0.001 / 0.6),
        ("credit:BANK", "down"): market(bank=0.02 - 0.001 / 0.6),
        ("rate:EUR", "up"): event("market_observed", curves={"EUR": {"zero_rate": 0.001}}),
        ("volatility:fx:USD", "up"): model(**SMALL, fx={"USD": {"volatility": 0.11}}),
    }
    found = traded.risk(factor=[factor for factor, _ in moves])["sensitivities"]
    for (factor, way), move in moves.items():
        own = found[factor]
        assert own["cet1"] * 2 * own["bump"] == pytest.approx(
            own["up"]["cet1"] - own["down"]["cet1"]
        )
        assert_booked(traded, own[way], move)
        traded.post(market(), model(**SMALL))


def test_a_certain_claim_loses_what_is_not_recovered_less_what_was_reserved(book):
    risk = book.risk(deal(), factor="default")
    jump, base = risk["jumps_to_default"]["A"], risk["base"]
    assert list(risk["jumps_to_default"]) == ["A"]
    assert jump["cet1"] == pytest.approx(-(60_000 - base["cva"] - base["fva"]))
    assert jump["kva"] == pytest.approx(-base["kva"], abs=1)
    assert (risk["unrecorded_events"], book.balances()["sequence"]) == (1, 5)


def test_the_command_shows_the_kinds_chosen_and_names_what_is_unused(xva, write):
    events = write("book.jsonl", json_lines(*setup(paths=64), deal()))
    shown = xva("risk", events, "--factor", "credit", "--factor", "asset:IDX").stdout
    rows = [line.split() for line in shown.splitlines()]
    # 60,000 x exp(-0.05) x 1 bp / 0.6
    assert ["credit:A", "10"] in [row[:2] for row in rows]
    assert ["asset:IDX", *"0" * 10] in rows
    assert "No live deal or margin depends on credit:B." in shown
    assert "Credit spreads, per 1 bp" in shown
    assert "fx:USD" not in shown
    assert not Path("xva.db").exists()


@pytest.mark.slow
def test_the_files_hold_the_figures(xva, book):
    book.post(deal(product=forward(maturity="2027-06-05")))
    chosen = "risk", "--by-tenor", "--factor", "rate:USD", "--factor", "default", "--paths", 64
    tenors = xva(*chosen, "--out", "risk.csv", "--json").json()["sensitivities"]["rate:USD"][
        "tenors"
    ]
    with Path("risk.csv").open(encoding="utf-8-sig") as file:
        lines = [line for line in csv.DictReader(file) if line["table"] == "rate:USD, per 1 bp"]
    cva = {line["label"]: float(line["value"]) for line in lines if line["column"] == "CVA"}
    assert cva.pop("All") == pytest.approx(sum(cva.values()))
    assert cva == pytest.approx({pillar: tenors[pillar]["cva"] for pillar in ("1Y", "2Y")})
    xva(*chosen, "--out", "risk.html")
    assert "The costliest default is that of A" in Path("risk.html").read_text(encoding="utf-8")
    xva(*chosen, "--out", "risk.xlsx")
    assert Path("risk.xlsx").read_bytes().startswith(b"PK")


def test_progress_counts_every_valuation(folder):
    told = []
    book = Book("xva.db", progress=lambda *step: told.append(step))
    book.risk(*setup(paths=64), deal(), factor=["fx", "default"])
    assert [step[1:] for step in told if step[0] == "moves"] == [(n, 4) for n in range(4)]


def test_a_book_with_no_deals_has_nothing_at_risk(xva, book):
    assert "Nothing is at risk here." in xva("risk").stdout


@pytest.mark.parametrize(
    ("factor", "words"),
    [
        ("USD", "Did you mean rate:USD or fx:USD"),
        ("Credit", "Did you mean credit"),
        ("fx:EUR", "no factor 'fx:EUR'"),
        ("default:BANK", "Only a live client"),
        ("", "or a kind: rate, fx"),
    ],
)
def test_an_unknown_factor_is_refused_with_the_near_ones(book, factor, words):
    with pytest.raises(Refusal, match=f"^--factor: .*{words}"):
        book.risk(factor=factor)
