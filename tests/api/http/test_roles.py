"""Every route against every role. A route that has no rule here fails."""

import re

import pytest
from fastapi import APIRouter

from ledger.access import Role
from tests.serving import ORIGIN, Served, answer, dividend, problem

ANYONE = None
ALL = {"treasury", "approver", "audit", "management"}
RULES = {
    "GET /sign-in": ANYONE,
    "POST /sign-in": ANYONE,
    "POST /sign-out": ALL,
    "GET /v1/health": ANYONE,
    "GET /v1/openapi.json": ALL,
    "GET /v1/me": ALL,
    "POST /v1/events": {"treasury"},
    "POST /v1/files": {"treasury"},
    "POST /v1/quotes": {"treasury"},
    "GET /v1/balances": ALL,
    "GET /v1/journal": ALL,
    "GET /v1/records/{sequence}": ALL,
    "GET /v1/reports/{kind}": ALL,
    "GET /v1/verify": ALL,
    "GET /v1/close": ALL,
    "GET /v1/approvals": ALL,
    "GET /v1/approvals/{number}": ALL,
    "GET /v1/approvals/{number}/preview": ALL,
    "POST /v1/approvals/{number}/approve": {"approver"},
    "POST /v1/approvals/{number}/reject": {"approver", "treasury"},
    "GET /static/{name}": ANYONE,
    "GET /": ALL,
    "GET /management": ALL,
    "GET /management/{kind}": ALL,
    "GET /downloads/{kind}.{format}": ALL,
    "GET /treasury": ALL,
    "GET /treasury/margin": ALL,
    "GET /treasury/templates/{kind}.{format}": ALL,
    "GET /treasury/upload": {"treasury"},
    "POST /treasury/upload": {"treasury"},
    "GET /treasury/dividend": {"treasury"},
    "POST /treasury/dividend": {"treasury"},
    "GET /treasury/quote": {"treasury"},
    "POST /treasury/quote": {"treasury"},
    "POST /treasury/close": {"treasury"},
    "GET /treasury/preview/{ticket}": {"treasury"},
    "POST /treasury/preview/{ticket}": {"treasury"},
    "GET /treasury/approvals": ALL,
    "GET /treasury/approvals/{number}": ALL,
    "POST /treasury/approvals/{number}/approve": {"approver"},
    "POST /treasury/approvals/{number}/reject": {"approver", "treasury"},
    "GET /audit": ALL,
    "GET /audit/entries": ALL,
    "GET /audit/event": ALL,
    "GET /audit/records": ALL,
    "GET /audit/records/{sequence}": ALL,
    "POST /audit/records/{sequence}": ALL,
    "GET /audit/records/{sequence}/inputs": ALL,
}


def routes_of(router, prefix=""):
    for route in router.routes:
        if included := getattr(route, "original_router", None):
            yield from routes_of(included, prefix + route.include_context.prefix)
        else:
            for method in getattr(route, "methods", None) or ["MOUNT"]:
                yield f"{method} {prefix}{route.path}"


def call(client, rule, **headers):
    method, path = rule.split()
    return client.request(method, re.sub(r"{.*?}", "1", path), headers=headers)


def test_every_route_has_a_rule(served):
    assert set(routes_of(served.app)) == set(RULES)
    added = APIRouter()
    added.put("/new")(lambda: None)
    served.app.include_router(added, prefix="/v1")
    assert set(routes_of(served.app)) - set(RULES) == {"PUT /v1/new"}


@pytest.mark.parametrize("role", Role)
def test_each_role_is_refused_what_it_may_not_do(served, role):
    client, guarded = served.client("Carol", role), {r for r in RULES if RULES[r]}
    statuses = {rule: call(client, rule).status_code for rule in guarded}
    assert {rule for rule in guarded if statuses[rule] == 403} == {
        rule for rule in guarded if role not in RULES[rule]
    }
    assert [rule for rule, status in statuses.items() if status == 401 or status >= 500] == []


def test_a_stranger_gets_nothing(served):
    real, revoked = served.token("Alice", *Role), served.token("Gone", *Role)
    served.service.tokens.revoke("Gone")
    altered = real[:-1] + "AB"[real.endswith("A")]
    link = served.service.tokens.link("Alice")
    given = [f"Bearer {secret}" for secret in (altered, revoked, link)] + [f"Basic {real}"]
    for client in [served.stranger(), *(served.stranger(Authorization=text) for text in given)]:
        for rule in filter(RULES.get, RULES):
            response = call(client, rule)
            assert (rule, response.status_code) == (rule, 401)
            assert response.headers["www-authenticate"] == "Bearer"
    assert answer(served.stranger().get("/v1/health")) == {"status": "ok"}


@pytest.mark.parametrize(
    "headers",
    [
        {},
        {"Origin": "null"},
        {"Origin": "https://elsewhere.example"},
        {"Origin": f"{ORIGIN}:8001"},
        {"Origin": f"{ORIGIN}.elsewhere.example"},
        {"Origin": ORIGIN, "Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
    ],
)
def test_no_post_by_cookie_is_taken_from_another_site(served, headers):
    browser = served.browser("Alice", *Role)
    for rule in RULES:
        if rule.startswith("POST"):
            assert "did not come from" in problem(call(browser, rule, **headers), 403)["cause"]
    assert answer(browser.get("/v1/me", headers=headers))["name"] == "Alice"


@pytest.mark.parametrize("headers", [{"Origin": ORIGIN}, {"Sec-Fetch-Site": "same-origin"}])
def test_a_post_by_cookie_is_taken_from_the_servers_own_pages(served, headers):
    browser = served.browser("Alice", "treasury")
    assert answer(browser.post("/v1/events", json=dividend(), headers=headers), 202)["number"] == 1


def test_only_the_servers_own_names_are_answered(book):
    with Served(url="https://xva.example") as served:
        hosts = "localhost:1", "127.0.0.1:8000", "[::1]:8000", "XVA.example"
        for host in hosts:
            assert served.stranger(Host=host).get("/v1/health").status_code == 200
        for host in "other.example", "localhost.other.example", "127.0.0.1.other.example", "a b":
            problem(served.stranger(Host=host).get("/v1/health"), 421)
