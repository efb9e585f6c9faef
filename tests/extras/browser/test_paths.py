"""The three users' paths, on the sample bank with two clients renamed to look like code."""

import csv
import io
from decimal import Decimal
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.serving import running
from tests.support import FORWARD_COLUMNS, forward_row, json_lines, setup, table
from xva import Book

SAMPLE = Path(__file__).parents[3] / "api" / "sample"
SCRIPT, FORMULA = "<script>alert(1)</script>", "=1+1"


def upload(name, text):
    return {"name": name, "mimeType": "text/plain", "buffer": text.encode()}


@pytest.fixture(scope="module")
def bank(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bank")
    for path in SAMPLE.iterdir():
        text = path.read_text().replace("AIRLINE", SCRIPT).replace("UTILITY", FORMULA)
        (folder / path.name).write_text(text)
    files = sorted(folder.iterdir())
    Book(folder / "xva.db").post(*files, by="Tess")
    with running(folder) as server:
        server.db = folder / "xva.db"
        yield server


def test_management_reads_its_report_for_any_date(bank, visit):
    user = visit(bank).sign_in("Mona", "management")
    page = user.page
    user.sees("hurdle", "dividend", "CET1", SCRIPT, FORMULA)
    charts = page.locator("[data-chart]")
    expect(charts.last.locator(".main-svg").first).to_be_visible()
    assert charts.count() == page.locator("[data-chart]:has(.cartesianlayer path)").count() >= 5
    drawn = page.locator("[data-chart] text").all_text_contents()
    assert FORMULA in drawn
    assert any(text.startswith("<script>alert(1)") for text in drawn)
    user.looks("management")

    page.get_by_label("As of").fill("2026-01-05")
    user.press("Show")
    user.sees("to 2026-01-05")
    cells = [c for row in csv.reader(io.StringIO(user.download("CSV").decode())) for c in row]
    assert f"'{FORMULA}" in cells
    assert user.download("Excel").startswith(b"PK")
    user.follow("Balance sheet")
    user.sees("on 2026-01-05")
    user.looks("balance-sheet")

    page.get_by_label("As of").fill("2020-01-01")
    user.press("Show")
    user.sees("As of: The book had not been opened by then.")
    user.looks("refused-date")
    page.goto("/treasury/upload")
    user.sees("Not allowed", "needs the role treasury")
    user.looks("forbidden")
    page.goto("/nowhere")
    user.looks("not-found")
    user.refused(422, 403, 404)


def test_audit_drills_from_a_balance_to_its_valuation_and_recomputes(bank, visit):
    user = visit(bank).sign_in("Aude", "audit")
    page, account = user.page, f"liabilities:rc:cva:{SCRIPT}-1"
    page.get_by_label("As of").fill("2026-01-05")
    page.get_by_label("Known at").press("Enter")
    user.sees("SAMPLE-BANK on 2026-01-05")
    balance = f"{-Book(bank.db).balances(as_of='2026-01-05')['accounts'][account]:,f}"
    expect(page.get_by_role("row", name=account)).to_contain_text(balance)
    user.looks("balances")
    user.follow(account)
    user.sees(f"{balance} EUR credit")
    user.looks("entries")
    page.locator("tbody a").last.click()
    user.sees("2-deals.csv, line", "Valuation after the event", "1,024 paths with seed 1")
    user.press("Recompute")
    user.sees("It recomputes", "Recomputed with the same result")
    user.looks("record")
    user.follow("Its inputs")
    user.follow(f"{SCRIPT}-1")
    user.sees("have the hash that the valuation recorded", "IRS-003", "curves.USD.swap_rates")
    user.looks("inputs")
    user.follow("Records")
    user.looks("records")
    page.get_by_label("Event id").fill("close-out-1")
    user.press("Find")
    user.sees("closed out")
    user.follow("Balances")
    page.get_by_label("Restated").check()
    user.press("Show")
    user.sees("AS RESTATED")
    user.press("Sign out")
    user.sees("Sign in")
    user.looks("sign-in")
    page.goto("/audit")
    user.sees("Sign in")
    user.refused(401, 401)


def test_treasury_quotes_and_a_second_person_approves_its_dividend(bank, visit):
    user, book = visit(bank).sign_in("Tess", "treasury"), Book(bank.db)
    page, before = user.page, book.balances()
    user.looks("today")
    user.follow("Margin calls")
    user.sees("PENSION-FUND-1", f"{SCRIPT}-1")
    user.looks("margin")

    user.follow("Quote")
    page.get_by_label("Netting set").select_option(f"{SCRIPT}-1")
    page.get_by_label("Direction").select_option("Receive fixed")
    terms = {"Currency": "EUR", "Notional": "20,000,000", "Fixed rate": "2.5"}
    for label, text in (terms | {"Start": "2026-04-07", "Maturity": "2031-04-07"}).items():
        page.get_by_label(label, exact=True).fill(text)
    user.press("Quote")
    user.sees("Rates are fractions")
    expect(page.get_by_label("Fixed rate", exact=True)).to_have_attribute("aria-invalid", "true")
    user.looks("quote-refused")
    page.get_by_label("Fixed rate", exact=True).fill("2.5%")
    page.keyboard.press("Enter")
    user.sees("The FTP is")
    user.looks("quote")
    user.refused(422)

    user.follow("Dividend")
    page.get_by_label("Amount").fill("1000.50")
    user.looks("dividend")
    user.press("Preview")
    user.press("Send for approval")
    user.sees("You sent this, so another person must approve it.")
    assert book.balances() == before

    approver = visit(bank).sign_in("Alba", "approver")
    approver.looks("approvals")
    approver.follow("Request 1")
    approver.sees("The exact content", "1000.5", "equity:cet1:retained:dividends")
    approver.looks("approval")
    approver.press("Approve and post")
    approver.sees("Approved by Alba", "Recorded 1 event")
    approver.looks("approved")
    assert book.balances()["accounts"]["equity:cet1:retained:dividends"] == Decimal("1000.50")


def test_treasury_opens_a_book_uploads_and_closes(visit, tmp_path):
    with running(tmp_path) as server:
        user, book = visit(server), Book(tmp_path / "xva.db")
        page = user.page
        page.goto(server.link)
        user.sees("The book is empty")
        user.looks("empty")
        user.follow("Upload the opening file")
        assert b"netting_set" in user.download("deals.csv")
        user.looks("upload")
        page.get_by_label("Files").set_input_files(upload("open.jsonl", json_lines(*setup())))
        user.press("Preview")
        user.press("Post")
        user.sees("Recorded 5 events")

        user.follow("Upload")
        bad = table(forward_row("F1", usd="lots"), forward_row("F2"), forward_row("F3", SCRIPT))
        page.get_by_label("Files").set_input_files(upload(f"{SCRIPT[:8]}.csv", bad))
        user.press("Preview")
        user.sees("2 problems, so nothing can be posted", "lots", SCRIPT)
        expect(page.get_by_label("Date order")).to_be_hidden()  # No option would help.
        user.looks("bad-rows")

        user.follow("Upload")
        unclear = table(forward_row("F1", date="05/01/2026"), header=FORWARD_COLUMNS)
        page.get_by_label("Files").set_input_files(upload("deals.csv", unclear))
        user.press("Preview")
        user.sees("“Date order")
        user.looks("ambiguous")
        page.get_by_label("Date order").select_option("Day first")
        user.press("Preview again")
        user.sees("2026-01-05: Deal booked F1", "100,000.00")  # 0.9 x 1,000,000 - 800,000
        user.looks("preview")

        # Sending is held back, so that the page can be seen while it waits.
        page.evaluate(
            """() => addEventListener("submit", event => {
                window.sent = (window.sent ?? 0) + !event.defaultPrevented;
                event.preventDefault();
            })"""
        )
        page.get_by_role("button", name="Post", exact=True).dblclick()
        expect(page.get_by_role("status")).to_contain_text("Posting…")
        assert page.evaluate("sent") == 1
        page.reload()
        page.get_by_role("button", name="Post", exact=True).dblclick()
        user.sees("Recorded 1 event")
        user.looks("posted")
        assert book.balances()["sequence"] == 6

        user.follow("Today")
        user.press("Preview the close")
        user.press("Post")
        user.follow("Back to today")
        expect(page.locator("dt:text('Closed through') + dd")).to_have_text("2026-01-05")


def test_a_blocked_close_says_why(visit, tmp_path):
    (inbox := tmp_path / "inbox").mkdir()
    (inbox / "deals.csv").write_text(table(forward_row("F1", "NOWHERE")))
    (settings := tmp_path / "close.toml").write_text("settle_seconds = 0")
    Book(tmp_path / "xva.db").post(*setup())
    with running(tmp_path, "--inbox", inbox, "--close-settings", settings) as server:
        user = visit(server).sign_in("Tess", "treasury")
        user.sees("What blocks the close", "NOWHERE", "deals.csv")
        user.looks("blocked")
