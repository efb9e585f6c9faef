"""Random histories: after every event the books balance, match the engine, and replay."""

import datetime as dt
import random
from collections import Counter
from decimal import Decimal

import pytest

from engine.valuation import value_portfolio
from ledger.events import EVENT_TYPES
from ledger.events.accounts_adjusted import ADJUSTABLE
from ledger.history import state_at
from ledger.standing import HEADLINE
from ledger.store.database import Database
from tests.support import (
    DAY,
    adjustment,
    amended,
    cleared_set,
    deal,
    event,
    forward,
    fund,
    index_swap,
    joined,
    loss,
    margin,
    market,
    members,
    model,
    setup,
    swap,
)
from xva import Book, Refusal

STEPS = 22
SEEDS = (1, 22, 32, 55)
CLEARING_SEEDS = (4,)
CHEAP = {"paths": 64, "default_draws": 2}


def days_of(product):
    return product.get("exercise_dates") or [product["maturity"]]


class History:
    """Draws only events that the book must accept."""

    opening = setup(rate=0.02, volatility=0.1, **CHEAP)

    def __init__(self, seed):
        self.rng, self.day = random.Random(seed), dt.date.fromisoformat(DAY)
        self.live, self.defaulted, self.deals = ["A-1", "B-1"], [], {}

    def later(self, days):
        return str(self.day + dt.timedelta(days))

    def product(self):
        rng, maturity = self.rng, self.later(self.rng.randint(40, 500))
        if rng.random() < 0.35:
            if (price := rng.randint(700_000, 1_100_000)) % 3 == 0:
                return forward(1_000_000, price, maturity)
            days = {self.later(n) for n in (0, 1, 2, 45, 46, 47, 90, 91, 92)}
            return {
                "kind": "equity_option",
                "position": "bought",
                "option_type": "call",
                "asset": "IDX",
                "currency": "EUR",
                "quantity": 1000,
                "strike": price / 10_000,
                "exercise_dates": [*sorted(day for day in days if day < maturity), maturity],
            }
        terms = {"direction": rng.choice(["pay_fixed", "receive_fixed"]), "maturity": maturity}
        if rng.random() < 0.5:
            return index_swap(
                start=self.later(0), strike=rng.randint(80, 120), frequency="1M", **terms
            )
        return swap(start=self.later(0), currency=rng.choice(["EUR", "USD"]), **terms)

    def csa(self):
        options = {
            "one_way": [None, None, "client_posts", "bank_posts"],
            "threshold": [0, 20_000],
            "minimum_transfer": [0, 5_000],
            "independent_amount": [0, -3_000, 3_000],
            "currency": [None, "USD"],
            "call_frequency_days": [1, 7],
            "posted_im_level": [None, 0.99],
            "received_im_level": [None, 0.9],
            "im_funding": ["unsecured", "specialist_lender"],
        }
        return {term: self.rng.choice(values) for term, values in options.items()}

    def draw(self, step, distributable):
        rng, yesterday = self.rng, self.day
        self.day += dt.timedelta(rng.choice([0, 0, 0, 1, 45]))
        today, money = self.later(0), f"{rng.uniform(1, 90_000):.2f}"
        if self.day > yesterday + dt.timedelta(1):
            skipped = {self.later(-n): rng.uniform(0, 0.04) for n in range(1, 45)}
            fixings = {"EUR": skipped, "USD": skipped}
            fixings["IDX"] = {day: rng.uniform(80, 120) for day in skipped}
            quotes = rng.uniform(-0.01, 0.05), rng.uniform(0.8, 1), rng.uniform(80, 120)
            return market(today, *quotes, fixings=fixings)
        open_deals = [
            d for d, (s, days) in self.deals.items() if s in self.live and days[-1] > today
        ]
        kind = rng.choice(
            ["deal"] * 4 + ["margin", "csa"] * 2 + ["change", "default", "payout", "terms"]
        )
        if kind == "csa" and self.live:
            terms = {"csa": self.csa(), "margin_period_days": rng.choice([0, 10])}
            return amended(rng.choice(self.live), today, **terms)
        if kind == "change" and open_deals:
            name = rng.choice(open_deals)
            home, days = self.deals.pop(name)
            if rng.random() < 0.5:
                if today in days:
                    return event("option_exercised", today, deal=name, amount=money)
                return event("deal_terminated", today, deal=name)
            product = self.product()
            self.deals[name] = home, days_of(product)
            return event("deal_amended", today, deal=name, product=product, upfront=money)
        if kind == "deal" and self.live:
            home, product = rng.choice(self.live), self.product()
            self.deals[f"D{step}"] = home, days_of(product)
            return deal(f"D{step}", product, today, home, upfront=rng.choice([None, money]))
        if kind == "margin" and self.live:
            sort = rng.choice(["variation", "initial_posted", "initial_received"])
            amount = rng.choice(["", "-"]) + money if sort == "variation" else money
            return margin(
                sort, amount, today, rng.choice(self.live), currency=rng.choice(["EUR", "USD"])
            )
        if kind in ("default", "change") and self.defaulted:
            amount = rng.choice(["", "-"]) + money
            return event(
                "closed_out", today, netting_set=self.defaulted.pop(), close_out_amount=amount
            )
        if kind == "default" and self.live and step > 6:
            self.defaulted.append(self.live.pop())
            return event("counterparty_defaulted", today, counterparty=self.defaulted[-1][0])
        if kind == "payout":
            if distributable and self.day == yesterday:
                return event("dividend_paid", today, amount=distributable)
            return event("capital_raised", today, amount=money)
        if rng.random() < 0.5:
            return model(today, rng.uniform(0.05, 0.15), seed=step, **CHEAP)
        return event("policy_changed", today, hurdle_rate=rng.uniform(0.05, 0.15))


class Clearing(History):
    """The bank is also a member of a service, as are A, B and M. It clears for A and B too."""

    opening = (
        *History.opening,
        event("market_observed", credit={"M": {"hazard_rate": 0.04, "recovery": 0.4}}),
        *(joined(equity=500), members(positions={"A": {"FWD": 5}, "B": {}, "M": {"FWD": -5}})),
        *(cleared_set("A"), cleared_set("B")),
    )

    def __init__(self, seed):
        super().__init__(seed)
        self.members, self.awaited, self.clients = ["A", "B", "M"], [], ["A-C", "B-C"]
        self.frozen, self.fund, self.has_stake = [], 0, False

    def draw(self, step, distributable):
        rng, today, money = self.rng, self.later(0), self.rng.randint(1, 9000)
        kind = rng.choice(["deal", "deal", "margin", "fund", "terms", "default", "default", "", ""])
        if kind == "deal":
            while (product := self.product())["kind"] == "equity_option":
                pass
            return deal(f"C{step}", product, today, rng.choice(["CCP", *self.clients]))
        if kind == "margin":
            sort = rng.choice(["variation", "initial_posted"])
            return margin(sort, money, today, rng.choice(["CCP", "CCP/clients", *self.clients]))
        if kind == "fund":
            amount = rng.choice([money, -min(money, self.fund)])
            self.fund += amount
            self.has_stake = self.fund > 0
            return fund(amount, today)
        if kind == "terms" and rng.random() < 0.5:
            rules = joined(today, im_level=rng.uniform(0.7, 0.99), equity=money)
            return rules | {"type": "ccp_rules_changed"}
        if kind == "terms":
            held = {"A": {"FWD": money / 1000}, "B": {"FWD": -money / 1000}, "M": {}}
            return members(today, positions=held, other_side={"A": 1, "M": rng.random()})
        if kind == "default" and self.awaited:
            self.fund = 0  # At least that much is left.
            if self.has_stake:
                return loss(money, today, self.awaited.pop())
            billed = {"defaulters": {self.awaited.pop(): {}}, "billed_amount": money}
            return event("ccp_loss_allocated", today, service="CCP", **billed)
        if kind == "default" and self.frozen:
            return event("closed_out", today, netting_set=self.frozen.pop(), close_out_amount=money)
        if kind == "default" and step > 5 and "M" in self.members:
            return self.noting(event("counterparty_defaulted", today, counterparty="M"))
        return self.noting(super().draw(step, distributable))

    def noting(self, drawn):
        if drawn["type"] == "counterparty_defaulted":
            self.members.remove(name := drawn["counterparty"])
            self.awaited.append(name)
            self.frozen += [own for own in self.clients if own[0] == name]
            self.clients = [own for own in self.clients if own[0] != name]
        return drawn


class Fallible(History):
    """Also errs and runs late. It keeps no track of what that does, so the book may refuse."""

    def __init__(self, seed):
        super().__init__(seed)
        self.posted, self.days = [], [DAY]

    def post_to(self, book, step):
        rng, today, chance = self.rng, self.later(0), self.rng.random()
        standing = [
            f["id"] for f in self.posted if f["type"] != "event_reversed" and "fixings" not in f
        ]
        if chance < 0.25 and standing:
            drawn = [
                event("event_reversed", today, event=rng.choice(standing[-6:]), reason="Error")
            ]
        elif chance < 0.32:
            debit, credit = rng.sample(ADJUSTABLE, 2)
            drawn = [adjustment(f"{rng.uniform(1, 9000):.2f}", today, debit=debit, credit=credit)]
        elif chance < 0.4:
            drawn, self.day = [event("day_closed", today)], self.day + dt.timedelta(1)
        else:
            drawn = [self.draw(step, "5000")]
        if "fixings" in (first := drawn[0]):
            quotes = {key: value for key, value in first.items() if key != "fixings"}
            drawn = [event("market_observed", first["date"], fixings=first["fixings"]), quotes]
        if first["type"] == "dividend_paid":
            first["override"] = "Paid"
        if EVENT_TYPES[first["type"]].may_be_late and rng.random() < 0.4:
            drawn[-1]["effective_date"] = rng.choice(self.days[-3:])
        drawn = [fields | {"id": f"e{step}-{n}"} for n, fields in enumerate(drawn)]
        try:
            book.post(*drawn)
        except Refusal:
            return False
        self.posted += drawn
        self.days = sorted({*self.days, first["date"]})
        return True

    def in_the_right_order(self):
        undone = {f["event"] for f in self.posted if f["type"] == "event_reversed"}
        kept = [f for f in self.posted if f["id"] not in undone and f["type"] != "event_reversed"]
        for day in self.days:
            own = [f for f in kept if f.get("effective_date", f["date"]) == day]
            own = [f | {"date": day, "effective_date": None} for f in own]
            own.sort(key=lambda fields: fields["type"] == "day_closed")
            yield from own or [event("market_observed", day)]


class FallibleClearing(Fallible, Clearing):
    pass


def total(accounts, prefix):
    return sum(amount for name, amount in accounts.items() if name.startswith(prefix))


def assert_balance_conditions(shown, portfolio):
    accounts, fresh = shown["accounts"], value_portfolio(portfolio)
    assert sum(accounts.values()) == 0
    # Each account is rounded by itself, so a sum is out by at most half a cent for each.
    sets = max(len(portfolio.netting_sets), 2)
    for key, figure, rounded in (
        ("cm", "mtm", sets),
        ("rc", "ca", 2 * sets + 1),
        ("rm", "kva", 1),
        ("ec", "ec", 1),
        ("cl", "cl", 3),
    ):
        assert abs(shown[key] - Decimal(getattr(fresh, figure))) <= Decimal("0.005") * rounded, key
    for figure in ("ccva", "cmva"):
        booked = -total(accounts, f"liabilities:rc:{figure}:")
        assert abs(booked - Decimal(getattr(fresh, figure))) <= Decimal("0.005") * sets, figure
    funds = sum(Decimal(str(service.contribution)) for service in portfolio.services.values())
    assert total(accounts, "assets:default_fund:") == funds
    assert shown["cm"] == total(accounts, "assets:derivatives:")
    assert shown["rc"] == -total(accounts, "liabilities:rc:")
    assert (
        shown["cet1"]
        == -total(accounts, "equity:cet1:")
        == shown["rm"] + shown["scr"] + shown["uc"]
    )
    assert shown["cet1"] + shown["cl"] == -total(accounts, "equity:")
    assert shown["scr"] == max(shown["ec"] - shown["rm"], 0)
    assert total(accounts, "equity:cet1:retained:clean") == -total(
        accounts, "equity:cet1:retained:hedge"
    )
    live = [name for name, own in portfolio.netting_sets.items() if not own.defaulted_on]
    held = -sum(accounts.get(f"liabilities:vm:{name}", 0) for name in live)
    need = max(shown["cm"] - held - shown["rc"] - shown["rm"] - shown["scr"], 0)
    need += total(accounts, "assets:im_posted:") + funds
    assert -total(accounts, "liabilities:borrowing") == need


def assert_reports_tie(book, opening, closing, **view):
    """From the day after `opening`."""
    since = str(dt.date.fromisoformat(opening["date"]) + dt.timedelta(1))
    period = {"since": since, "as_of": max(since, closing["date"]), **view}
    explain, hurdle, wealth = (book.report(k, **period) for k in ("explain", "hurdle", "wealth"))
    for key in ("rc", "rm", "cet1"):
        assert opening[key] + sum(d[key] for d in explain["drivers"].values()) == closing[key]
    assert hurdle["hurdle"] + sum(hurdle["drivers"].values()) == hurdle["earned"]
    for side in ("shareholder", "creditor"):
        moved = sum(event[f"{side}s"] for event in wealth["events"])
        assert opening[f"{side}_wealth"] + moved == closing[f"{side}_wealth"]
    deals = book.report("allocation", **view)["deals"].values()
    assert [sum(d[key] for d in deals) for key in ("ca", "kva")] == [closing["rc"], closing["rm"]]


def test_the_histories_hold_four_products_and_every_event_of_a_going_concern():
    histories = [*map(History, SEEDS), *map(Clearing, CLEARING_SEEDS)]
    drawn = [history.draw(n, 1) for history in histories for n in range(STEPS)]
    unseen = EVENT_TYPES.keys() - {fields["type"] for fields in drawn}
    unseen -= {"accounts_adjusted", "event_reversed"}  # Those of `Fallible`.
    unseen -= {fields["type"] for fields in Clearing.opening}
    assert unseen == {"day_closed", "bank_defaulted"}
    products = {fields["product"]["kind"] for fields in drawn if "product" in fields}
    assert products == {"swap", "fx_forward", "index_swap", "equity_option"}


@pytest.mark.parametrize(
    ("kind", "seed"),
    [
        (History, SEEDS[0]),
        *(pytest.param(History, seed, marks=pytest.mark.slow) for seed in SEEDS[1:]),
        *(pytest.param(Clearing, seed, marks=pytest.mark.slow) for seed in CLEARING_SEEDS),
    ],
)
def test_random_history(folder, kind, seed):
    book, history, seen = Book("xva.db"), kind(seed), []
    book.post(*history.opening)
    shown = book.balances()
    for step in range(STEPS):
        # Every other event comes from a process that must first read the log.
        (book if step % 2 else Book("xva.db")).post(history.draw(step, shown["distributable"]))
        shown = book.balances()
        with Database("xva.db").existing() as log:
            assert_balance_conditions(shown, state_at(log, shown["sequence"]).portfolio())
        summed = Counter()
        for record in book.journal()["records"]:
            for entry in record["entries"]:
                summed.update(entry["postings"])
        assert dict(summed) == shown["accounts"]
        assert book.verify()["sequence"] == shown["sequence"]
        seen.append(shown)
    assert [book.balances(known_at=past["sequence"]) for past in seen] == seen
    assert book.verify(recompute=True)["recomputed"] > STEPS / 2
    assert_reports_tie(book, book.balances(as_of=seen[STEPS // 3]["date"]), shown)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "seed"), [(Fallible, 4), (FallibleClearing, 40)])
def test_a_corrected_history_holds_and_restates_to_the_right_order(folder, kind, seed):
    book, right, history, seen = Book("xva.db"), Book("right.db"), kind(seed), []
    for each in (book, right):
        each.post(*history.opening)
    for step in range(2 * STEPS):
        if history.post_to(book if step % 2 else Book("xva.db"), step):
            seen.append(shown := book.balances())
            with Database("xva.db").existing() as log:
                assert_balance_conditions(shown, state_at(log, shown["sequence"]).portfolio())
    assert sum(f["type"] == "event_reversed" for f in history.posted) >= 3
    assert sum(f.get("effective_date", f["date"]) < f["date"] for f in history.posted) >= 3
    assert book.verify(recompute=True)["sequence"] == shown["sequence"]
    middle = history.days[len(history.days) // 2]
    assert_reports_tie(book, book.balances(as_of=middle), shown)

    right.post(*history.in_the_right_order())
    restated = [book.balances(as_of=day, restated=True) for day in (middle, None)]
    for view, day in zip(restated, (middle, None), strict=True):
        expected = right.balances(as_of=day)
        for key in ("date", "accounts", *HEADLINE):
            assert view[key] == expected[key], (day, key)
    assert restated[-1]["accounts"] != shown["accounts"]
    assert_reports_tie(book, *restated, restated=True)
    assert [book.balances(known_at=past["sequence"]) for past in seen] == seen
