"""The pages as forms and links. tests/extras/browser runs them in Chromium."""

import html
import re

import pytest

from api.pages import audit, background, paging
from tests.serving import ORIGIN, Served
from tests.support import DAY, deal, event, forward_row, margin, netting_set, reversal, table

HOSTILE = '<script>alert("x")</script>&a=1#/..'


@pytest.fixture
def served(book, monkeypatch):
    monkeypatch.setattr(background, "_PATIENCE_SECONDS", None)
    with Served() as started:
        yield started


@pytest.fixture
def person(served):
    def signed_in(name, role):
        client = served.browser(name, role)
        client.headers.update({"Origin": ORIGIN, "Accept": "text/html"})
        client.follow_redirects = True
        return client

    return signed_in


@pytest.fixture
def tess(person):
    return person("Tess", "treasury")


def text(response):
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", response.text)).split())


def links(response):
    return [html.unescape(link) for link in re.findall(r'<a [^>]*href="(/[^"]*)"', response.text)]


def previewed(client, *rows):
    return client.post("/treasury/upload", files={"files": ("deals.csv", table(*rows))})


def capital(amount, **fields):
    return event("capital_raised", amount=amount, **fields)


def test_a_preview_records_nothing_and_posts_once(tess, book):
    preview = previewed(tess, forward_row("F1"))
    assert "assets:derivatives:A-1 100,000.00" in text(preview)  # 0.9 x 1,000,000 - 800,000
    assert book.balances()["sequence"] == 5
    for _ in range(2):
        assert "Recorded 1 event" in text(tess.post(preview.url))
    assert (book.balances()["sequence"], book.balances()["posted_by"]) == (6, "Tess")
    assert "already in the book" in text(previewed(tess, forward_row("F1")))


def test_a_stale_preview_is_shown_again_and_not_posted(tess, book):
    preview = previewed(tess, forward_row("F1"))
    book.post(deal("F0"))
    again = tess.post(preview.url)
    assert "other records reached the book" in text(again)
    assert book.balances()["sequence"] == 6
    assert "Recorded 1 event" in text(tess.post(again.url))


def test_a_preview_is_its_senders_alone(tess, person, book):
    preview, other = previewed(tess, forward_row("F1")), person("Tom", "treasury")
    assert other.get(preview.url).status_code == other.post(preview.url).status_code == 404
    assert tess.post(preview.url, headers={"Origin": "http://localhost:1"}).status_code == 403
    assert book.balances()["sequence"] == 5


def test_bad_rows_cannot_be_confirmed(tess, book):
    preview = previewed(tess, forward_row("F1", "X"), forward_row("F2"), forward_row("F3", "Y"))
    assert re.findall(r"deals\.csv (\d) netting", text(tess.post(preview.url))) == ["2", "4"]
    assert book.balances()["sequence"] == 5
    assert "No file was chosen" in text(tess.post("/treasury/upload"))


def test_a_dividend_is_refused_in_its_form_or_held_and_rejected(tess, person, book):
    form = {"date": DAY, "amount": "50"}
    refused = tess.post("/treasury/dividend", data=form)
    assert (refused.status_code, 'value="50"' in refused.text) == (422, True)
    assert "above the distributable" in text(refused)
    held = tess.post(tess.post("/treasury/dividend", data=form | {"override": "Paid"}).url)
    assert "Withdraw" in text(held)
    assert tess.post(f"{held.url}/approve").status_code == 403
    alba = person("Alba", "approver")
    assert alba.post(f"{held.url}/approve", data={"digest": "0" * 64}).status_code == 409
    assert "Rejected by Alba" in text(alba.post(f"{held.url}/reject", data={"reason": "Too soon"}))
    assert book.balances()["sequence"] == 5


def test_a_quoted_deal_is_booked_at_its_price(tess, book):
    terms = {"buy_currency": "USD", "buy_amount": "1000000", "sell_currency": "EUR"}
    terms |= {"sell_amount": "800000", "maturity": "2027-01-05"}
    form = {"date": DAY, "netting_set": "A-1"} | {f"product.{k}": v for k, v in terms.items()}
    address = "/treasury/quote?kind=fx_forward"
    ftp = re.search(r"The FTP is (\S+)", text(tess.post(address, data=form)))[1]
    tess.post(tess.post(address, data=form | {"deal": "F1", "book": "true"}).url)
    assert f"{book.record(6)['deals']['F1']['ftp']:,f}" == ftp != "0.00"


def test_a_swap_with_two_sides_is_quoted_from_its_main_terms_and_a_schedule(tess):
    terms = {"start": "2026-01-07", "maturity": "2028-01-07", "pay.fixed_rate": "2%"}
    terms |= {"pay.currency": "EUR", "pay.notional": "900000", "receive.index": "USD-ON"}
    terms |= {"receive.currency": "USD", "receive.notional": "1000000"}
    address = "/treasury/quote?kind=cross_currency_swap"
    main = tess.get(address).text.partition("<details")[0]
    assert [name for name in terms if f'name="product.{name}"' not in main] == []
    assert "product.pay.frequency" not in main
    terms["pay.notionals"] = "2027-01-07=400000"
    form = {"date": DAY, "netting_set": "A-1"} | {f"product.{k}": v for k, v in terms.items()}
    # At zero rates only the fixed coupons count: 2% of 900,000, then of 400,000.
    assert "-26,000.00" in text(tess.post(address, data=form))


def test_a_report_is_worked_out_once_for_each_state(served, tess, book, monkeypatch):
    service, asked = served.service, []
    report = service.report
    monkeypatch.setattr(service, "report", lambda *a, **k: asked.append(k) or report(*a, **k))
    for address in ("/management/hurdle", "/management/hurdle", "/downloads/hurdle.csv?known_at=5"):
        assert tess.get(address).status_code == 200
    book.post(capital("1"))
    assert "after record 6" in text(tess.get("/management/hurdle"))
    assert [own["known_at"] for own in asked] == [5, 6]


def test_slow_work_shows_a_page_that_reloads(served, tess, monkeypatch):
    def slow(*_, **__):
        raise background.StillWorking

    monkeypatch.setattr(served.app.state.background, "result", slow)
    waiting = tess.get("/management")
    assert (waiting.status_code, 'http-equiv="refresh"' in waiting.text) == (202, True)


@pytest.mark.both_databases
def test_an_accounts_pages_carry_its_balance_forward(tess, book, monkeypatch):
    for module in (paging, audit):
        monkeypatch.setattr(module, "PAGE_SIZE", 2)
    book.post(capital("1", id="c1"), capital("20", id="c2"), capital("300", id="c3"))
    book.post(reversal("c2", id="undo"))

    def pages(query):
        address = f"/audit/entries?account=equity:cet1:paid_in{query}"
        while address:
            yield re.findall(r"-20,000,\d+", text(response := tess.get(address)))
            book.post(capital("4000"))  # Later records must not shift the pages.
            older = re.search(r'href="([^"]+)">Older', response.text)
            address = older and html.unescape(older[1])

    def after(*raised):
        return [f"-20,000,{amount:03}" for amount in raised]

    assert list(pages("")) == [after(301, 321, 21), after(21, 1, 0), after(0)]
    assert list(pages("&known_at=9&restated=true")) == [after(301, 1, 0), after(0)]
    assert "REVERSED: c2" in text(tess.get("/audit/event?id=c2"))
    assert "Record 9 2026-01-05 undo" in text(tess.get("/audit/records?known_at=9"))


def test_every_link_leads_somewhere_and_names_stay_text(tess, book):
    book.post(
        netting_set("A") | {"netting_set": HOSTILE, "id": HOSTILE},
        deal(HOSTILE, netting_set=HOSTILE, id=f"deal {HOSTILE}"),
        margin("variation", "10", "2026-01-06", HOSTILE),
    )
    seen, ahead, named = set(), ["/audit", "/audit/records", "/treasury/quote"], 0
    while ahead:
        if (address := ahead.pop()) not in seen:
            seen.add(address)
            response = tess.get(address)
            assert response.status_code == 200, address
            assert "<script>" not in response.text, address
            assert "script-src 'self';" in response.headers["content-security-policy"]
            named += HOSTILE in text(response)
            ahead += [
                link
                for link in links(response)
                if link.startswith(("/audit", "/treasury/quote")) and "?known_at" not in link
            ]
    assert named >= 10


def test_a_sealed_book_can_still_be_read(tess, book):
    book.post(deal(), event("bank_defaulted", recovery=0.4))
    for address in ("/management", "/treasury", "/audit"):
        assert "The bank has defaulted" in text(tess.get(address)), address
    assert "It recomputes" in text(tess.post("/audit/records/7"))
    assert "nothing left to value" in text(tess.get("/treasury/margin"))


def test_a_block_is_paged_and_its_shared_entries_lead_to_all_of_it(tess, monkeypatch):
    monkeypatch.setattr(paging, "PAGE_SIZE", 2)
    first = previewed(tess, forward_row("F1"), forward_row("F2"), forward_row("F3", "B-1"))
    second = tess.get(f"{first.url}?page=2")
    assert [re.findall(r"F\d", text(own)) for own in (first, second)] == [["F1", "F2"], ["F3"]]
    tess.post(first.url)
    for account, shown in (
        ("liabilities:rc:cva:B-1", "Page 1 of 2"),
        ("assets:derivatives:B-1", "F3 in B-1"),
    ):
        [found] = (a for a in links(tess.get(f"/audit/entries?account={account}")) if "id=" in a)
        assert shown in text(tess.get(found))


def test_a_wrong_address_gets_a_plain_page(tess):
    for address, status, words in [
        ("/audit?as_of=soon", 422, "As of: 'soon' is not a date"),
        ("/audit?known_at=99", 422, "There is no record 99"),
        ("/audit/entries?account=nothing", 422, "Nothing has been posted"),
        ("/audit/records/99999999999999999999", 404, "There is no record"),
        ("/audit/records/1/inputs?cause=time", 404, "has no valuation"),
        ("/audit/event?id=x", 404, "No event has the id x"),
        ("/management/luck", 404, "no such report"),
        ("/downloads/hurdle.pdf", 404, "no such format"),
        ("/treasury/approvals/7", 404, "7"),
    ]:
        response = tess.get(address)
        assert (address, response.status_code, words in text(response)) == (address, status, True)
