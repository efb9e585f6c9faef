import datetime as dt
from pathlib import Path

import pytest

from ledger.store import tokens
from tests.serving import ORIGIN, Served, answer, problem
from tests.sql import sql
from tests.support import setup


@pytest.mark.both_databases
def test_a_token_is_stored_hashed_and_revoking_it_ends_its_sessions(xva, served, db):
    made = xva("token", "create", "Zoë", "--role", "audit", "--role", "approver", "--json").json()
    client, browser = served.stranger(Authorization=f"Bearer {made['token']}"), served.stranger()
    browser.get(xva("token", "link", "zoe", "--url", ORIGIN).stdout.strip())
    unused = xva("token", "link", made["id"], "--url", ORIGIN, "--json").json()["link"]
    for caller in client, browser:
        assert answer(caller.get("/v1/me")) == {"name": "Zoë", "roles": ["approver", "audit"]}
    kept = f"{sql(db, 'SELECT * FROM tokens')} {sql(db, 'SELECT * FROM sessions')}"
    listed = xva("token", "list").stdout
    assert made["id"] in kept
    assert made["id"] in listed
    for secret in made["token"], browser.cookies["xva_session"], unused:
        assert secret[-43:] not in kept + listed
    assert xva("token", "revoke", made["id"], "--json").json()["tokens"][0]["revoked_at"]
    for response in client.get("/v1/me"), browser.get("/v1/me"), browser.get(unused):
        problem(response, 401)
    assert "No token in force" in xva("token", "revoke", "Zoë", code=1).stderr


def test_a_link_works_once_and_its_cookie_is_hidden_from_scripts(served):
    served.token("Alice", "audit")
    code = served.service.tokens.link("Alice")
    problem(served.stranger(Cookie=f"xva_session={code}").get("/v1/me"), 401)
    response = served.stranger().get(f"/sign-in?code={code}")
    assert (response.status_code, response.headers["location"]) == (303, "/")
    assert {"HttpOnly", "SameSite=lax"} <= set(response.headers["set-cookie"].split("; "))
    problem(served.stranger().get(f"/sign-in?code={code}"), 401)


def test_a_token_signs_in_by_the_form_but_never_from_an_address(served):
    secret, browser = served.token("Alice", "audit"), served.stranger(Origin=ORIGIN)
    problem(browser.get(f"/sign-in?code={secret}"), 401)
    assert browser.post("/sign-in", data={"token": secret}).status_code == 303
    copied = served.stranger(Cookie=f"xva_session={browser.cookies['xva_session']}")
    answer(copied.get("/v1/me"))
    assert browser.post("/sign-out").status_code == 303
    problem(copied.get("/v1/me"), 401)


def test_links_and_sessions_expire(served, monkeypatch):
    browser = served.browser("Alice", "audit")
    code, now = served.service.tokens.link("Alice"), tokens._now
    monkeypatch.setattr(tokens, "_now", lambda: now(dt.timedelta(minutes=61)))
    problem(served.stranger().get(f"/sign-in?code={code}"), 401)
    answer(browser.get("/v1/me"))
    monkeypatch.setattr(tokens, "_now", lambda: now(dt.timedelta(hours=12, minutes=1)))
    problem(browser.get("/v1/me"), 401)


def test_behind_tls_the_cookie_is_secure(book):
    with Served(url="https://xva.example") as served:
        proxy = served.stranger(Origin="https://xva.example")
        response = proxy.post("/sign-in", data={"token": served.token("Alice", "audit")})
        assert "Secure" in response.headers["set-cookie"]


@pytest.mark.both_databases
def test_a_first_start_makes_an_empty_book_and_one_person_with_every_role(folder):
    with Served() as served:
        browser = served.stranger(Origin=ORIGIN)
        browser.get(f"/sign-in?code={served.service.tokens.first_link('Alice')}")
        assert len(answer(browser.get("/v1/me"))["roles"]) == 4
        assert "book_opened" in problem(browser.get("/v1/balances"), 422)["remedy"]
        answer(browser.post("/v1/events", json=setup()), 201)
        assert answer(browser.get("/v1/balances"))["cet1"] == "20000000.00"
        assert served.service.tokens.first_link("Alice")
        served.token("Bob", "audit")
        assert served.service.tokens.first_link("Alice") is None


def test_bad_commands_make_no_book(xva):
    assert "no book here" in xva("token", "create", "Alice", "--role", "audit", code=1).stderr
    assert "not a server's address" in xva("serve", "--url", "https://a.example/x", code=1).stderr
    assert list(Path().iterdir()) == []


@pytest.mark.parametrize("name", ["", " Alice", "...", "Al\u200bice", "A" * 101])
def test_a_name_must_be_one(xva, book, name):
    assert "not a person's name" in xva("token", "create", name, "--role", "audit", code=1).stderr
