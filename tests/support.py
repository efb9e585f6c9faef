"""Small books and events that the tests share."""

import json

DAY = "2026-01-05"


def event(type_, date=DAY, **fields):
    return {"type": type_, "date": date, **fields}


def opened(**fields):
    terms = {"bank": "BANK", "currency": "EUR", "capital": "20000000"}
    return event("book_opened", **terms | {"hurdle_rate": 0.1, "es_level": 0.975} | fields)


def market(date=DAY, rate=0.0, usd=0.9, spot=100, bank=0.02, a=0.05, **fields):
    return event(
        "market_observed",
        date,
        curves={"USD": {"zero_rate": rate}, "EUR": {"zero_rate": rate}},
        fx={"USD": usd},
        assets={"IDX": {"currency": "EUR", "spot": spot}},
        credit={
            "BANK": {"hazard_rate": bank, "recovery": 0.4},
            "A": {"hazard_rate": a, "recovery": 0.4},
            "B": {"hazard_rate": 0.03, "recovery": 0.4},
        },
        **fields,
    )


def model(date=DAY, volatility=0.0, **fields):
    rates = {"mean_reversion": 0.03, "volatility": volatility / 10}
    terms = {"rates": {"USD": rates, "EUR": rates}, "fx": {"USD": {"volatility": volatility}}}
    terms["assets"] = {"IDX": {"volatility": 2 * volatility}}
    return event("model_set", date, **{"paths": 256, "steps_per_year": 1} | terms | fields)


def netting_set(client):
    return event(
        "netting_set_opened", netting_set=f"{client}-1", counterparty=client, margin_period_days=0
    )


def amended(netting_set="A-1", date=DAY, **terms):
    return event("netting_set_amended", date, netting_set=netting_set, **terms)


def setup(rate=0.0, volatility=0.0, **fields):
    """Five events. With no volatility and no rates, every clean value is plain arithmetic."""
    terms = model(volatility=volatility, **fields)
    return [opened(), market(rate=rate), terms, netting_set("A"), netting_set("B")]


def forward(usd=1_000_000, eur=800_000, maturity="2027-01-05"):
    """Worth 0.9 x usd - eur."""
    bought = {"buy_currency": "USD", "buy_amount": usd}
    sold = {"sell_currency": "EUR", "sell_amount": eur}
    return {"kind": "fx_forward", **bought, **sold, "maturity": maturity}


def swap(**terms):
    usual = {
        "kind": "swap",
        "currency": "EUR",
        "notional": 1_000_000,
        "direction": "pay_fixed",
        "fixed_rate": 0.02,
        "start": DAY,
        "maturity": "2027-01-05",
        "fixed_frequency": "6M",
        "float_frequency": "6M",
        "fixed_day_count": "ACT/365F",
        "float_day_count": "ACT/365F",
        "calendar": "none",
        "fixing_days": 0,
    }
    return usual | terms


def index_swap(**terms):
    """Worth 1,000 x (spot - 90) at the start of its year."""
    usual = {"kind": "index_swap", "asset": "IDX", "quantity": 1000, "direction": "pay_fixed"}
    return usual | {"strike": 90, "start": DAY, "maturity": "2027-01-05", "frequency": "6M"} | terms


def mirror(product):
    """The other side of a forward."""
    sides = {"buy": "sell", "sell": "buy"}
    terms = ("currency", "amount")
    return product | {f"{a}_{t}": product[f"{b}_{t}"] for a, b in sides.items() for t in terms}


def deal(name="F1", product=None, date=DAY, netting_set="A-1", **fields):
    product = product or forward()
    return event("deal_booked", date, deal=name, netting_set=netting_set, product=product, **fields)


def margin(kind, amount, date=DAY, netting_set="A-1", **fields):
    return event("margin_moved", date, netting_set=netting_set, kind=kind, amount=amount, **fields)


def joined(date=DAY, service="CCP", **rules):
    return event("ccp_joined", date, service=service, rules={"im_level": 0.9} | rules)


def members(date=DAY, service="CCP", **fields):
    """The clients A and B are also the other members."""
    held = {"contracts": {"FWD": forward()}, "positions": {"A": {"FWD": 5}, "B": {"FWD": -5}}}
    return event("ccp_members_observed", date, service=service, **held | fields)


def fund(amount, date=DAY, service="CCP", **fields):
    return event("default_fund_moved", date, service=service, amount=amount, **fields)


def loss(owed, date=DAY, member="B", **fields):
    """The member's margin and contribution cover 1,000, and the other survivors have put in 900."""
    account = {"close_out_amount": owed, "initial_margin": 800, "contribution": 200}
    figures = {"service": "CCP", "defaulters": {member: account}, "other_contributions": 900}
    return event("ccp_loss_allocated", date, **figures | fields)


def cleared_set(client, date=DAY, **fields):
    terms = {"netting_set": f"{client}-C", "counterparty": client, "cleared_at": "CCP"}
    return event("netting_set_opened", date, **terms | fields)


def adjustment(amount, date=DAY, **fields):
    """By default a fee that the bank paid."""
    fee = {"debit": "equity:cet1:retained:adjustments", "credit": "assets:cash", "reason": "Fee"}
    return event("accounts_adjusted", date, amount=amount, **fee | fields)


def reversal(original, date=DAY, **fields):
    return event("event_reversed", date, event=original, **{"reason": "Sent in error"} | fields)


def json_lines(*events):
    return "".join((e if isinstance(e, str) else json.dumps(e)) + "\n" for e in events)


FORWARD_COLUMNS = (
    "date,deal,netting_set,kind,buy_currency,buy_amount,sell_currency,sell_amount,maturity"
)


def forward_row(name, netting_set="A-1", usd="1000000", eur="800000", date=DAY):
    return f"{date},{name},{netting_set},fx_forward,USD,{usd},EUR,{eur},2027-01-05"


def table(*rows, header=FORWARD_COLUMNS):
    return "\n".join([header, *rows]) + "\n"
