"""The book opens on Monday 5 January 2026, and its days fall due at 17:00 UTC."""

import datetime as dt
import json
import pickle
import shutil
import threading
import time
from pathlib import Path

import pytest

from api.closing import inbox, outputs, run, schedule
from api.closing.memory import Memory
from api.closing.run import close_due_days
from api.closing.schedule import CloseJob, scheduled
from api.closing.settings import read_settings
from api.closing.status import close_status
from engine.errors import Refusal
from tests.closing import drop, logged, names, settings, utc
from tests.support import (
    adjustment,
    deal,
    event,
    forward_row,
    margin,
    market,
    netting_set,
    reversal,
    swap,
    table,
)
from xva import Book

MON, TUE, WED, THU, FRI = (f"2026-01-{day:02}" for day in range(5, 10))


@pytest.fixture
def live(book):
    """With a deal, and Monday closed."""
    book.post(deal(), event("day_closed"))
    return book


def evening(book, day, **terms):
    return close_due_days(book, settings(**terms), now=utc(f"{day}T17:00"))


def closed(result):
    return [day["date"] for day in result["closed"]]


def states(result):
    return {file["name"]: file["state"] for file in result["files"]}


def test_three_missed_days_are_closed_in_order_each_on_its_own_market(live):
    for name, day, usd in ("c", TUE, 0.91), ("b", WED, 0.95), ("a", THU, 0.85), ("d", FRI, 1):
        drop(f"{name}.jsonl", market(day, usd=usd))
    drop("calls.jsonl", *(margin("variation", "7", day) for day in (FRI, WED, TUE)))
    result = evening(live, THU)
    assert closed(result) == [TUE, WED, THU]
    assert [live.balances(as_of=day)["cm"] for day in closed(result)] == [110_000, 150_000, 50_000]
    assert logged(live, "margin_moved") == [TUE, WED]
    assert states(result) == {"calls.jsonl": "ready", "d.jsonl": "ready"}
    assert names("inbox/out") == names("inbox/done") == [TUE, WED, THU]
    assert closed(evening(live, THU)) == []
    assert closed(evening(live, "2026-01-11")) == [FRI]
    assert logged(live, "margin_moved") == [TUE, WED, FRI]
    assert names(f"inbox/done/{FRI}") == ["calls.jsonl", "d.jsonl"]
    live.verify()


def test_a_stale_day_records_nothing_and_holds_up_the_next(live):
    drop("wed.jsonl", market(WED))
    drop("deal.jsonl", deal("F2", date=TUE))
    head, result = live.balances()["hash"], evening(live, WED)
    assert (result["state"], result["due"], result["hash"]) == ("blocked", [TUE, WED], head)
    assert states(result) == {"deal.jsonl": "ready", "wed.jsonl": "waiting"}
    assert "The FX rate of USD is stale on 2026-01-06" in Path("inbox/BLOCKED.txt").read_text()
    drop("tue.jsonl", market(TUE))
    assert closed(evening(live, WED)) == [TUE, WED]
    assert names("inbox") == ["done", "out"]


def test_what_others_rest_on_is_posted_first(live, write):
    drop("a-margin.jsonl", margin("variation", "5", TUE, "B-2"))
    write("inbox/b-deals.csv", table(forward_row("F2", "B-2", date=TUE)))
    drop("c-set.jsonl", netting_set("B") | {"netting_set": "B-2", "date": TUE})
    drop("d-market.jsonl", market(TUE))
    [day] = evening(live, TUE)["closed"]
    assert day["files"] == ["d-market.jsonl", "c-set.jsonl", "b-deals.csv", "a-margin.jsonl"]


def test_a_missing_fixing_blocks_until_a_file_gives_it(book):
    book.close(MON)
    drop("market.jsonl", market(TUE))
    drop("deal.jsonl", deal("S", swap(start=MON), date=TUE))
    [problem] = evening(book, TUE)["problems"]
    assert "fixing of 2026-01-05" in problem["cause"]
    drop("z.jsonl", event("market_observed", TUE, fixings={"EUR-6M": {MON: 0.01}}))
    assert evening(book, TUE)["closed"][0]["files"] == ["z.jsonl", "market.jsonl", "deal.jsonl"]


def test_a_bad_file_blocks_its_own_day_with_every_reason(live, write):
    drop("market.jsonl", market(TUE), market(WED))
    bad = [forward_row(f"F{n}", usd=usd, date=WED) for n, usd in ((2, "x"), (3, "5"), (4, "-"))]
    write("inbox/deals.csv", table(*bad))
    early = evening(live, TUE)
    assert (closed(early), early["state"]) == ([TUE], "up_to_date")
    result = evening(live, WED)
    places = [(problem["source"], problem["line"]) for problem in result["problems"]]
    assert places == [("deals.csv", 2), ("deals.csv", 4)]
    assert "deals.csv, line 4" in Path("inbox/BLOCKED.txt").read_text()
    assert Path("inbox/deals.csv").read_text() == table(*bad)
    assert logged(live)[-1] == (TUE, "day_closed")


@pytest.mark.parametrize("row", ["2026-01-O6,A-1,variation,5", f"{TUE},A-1,variation,5,000"])
def test_a_day_is_not_closed_past_a_row_that_may_be_its_own(live, write, row):
    drop("market.jsonl", market(TUE))
    write("inbox/calls.csv", f"date,netting_set,kind,amount\n{row}\n{WED},A-1,variation,7\n")
    result = evening(live, TUE)
    assert (closed(result), result["state"]) == ([], "blocked")
    assert [(p["source"], p["line"]) for p in result["problems"]] == [("calls.csv", 2)]


@pytest.mark.parametrize(
    "text",
    [
        f"date,index,value\n{MON},EUR-6M,x\n{WED},EUR-6M,0.02\n",
        f"date,netting_set,kind,amount\n{WED},A-1,variation,7\nTotal,,,8\n",
    ],
    ids=["history", "total"],
)
def test_a_bad_fixing_or_total_blocks_the_day_on_which_it_would_be_posted(live, write, text):
    drop("market.jsonl", market(TUE), market(WED))
    write("inbox/wednesday.csv", text)
    result = evening(live, WED)
    assert (closed(result), result["due"], result["state"]) == ([TUE], [WED], "blocked")


def test_a_file_for_a_closed_day_is_not_dropped(live):
    drop("late.jsonl", margin("variation", "5"), market(TUE))
    [problem] = evening(live, TUE)["problems"]
    assert "effective_date" in problem["remedy"]


def calls(*amounts, name="calls.csv"):
    """Two on Monday, then one a day."""
    rows = [
        f"{day},A-1,variation,{n}" for day, n in zip((MON, MON, TUE, WED), amounts, strict=True)
    ]
    Path("inbox").mkdir(exist_ok=True)
    Path("inbox", name).write_text(table(*rows, header="date,netting_set,kind,amount"))


def margin_held(book):
    return -book.balances()["accounts"]["liabilities:vm:A-1"]


def test_a_file_corrected_in_place_posts_each_row_once(book):
    calls(5, 5, 70, 900)
    evening(book, MON)
    calls(5, 5, 80, 900)
    drop("market.jsonl", market(TUE), market(WED))
    result = evening(book, WED)
    assert (closed(result), margin_held(book)) == ([TUE, WED], 990)
    assert any("calls.csv has 2 row(s) of closed days" in said for said in result["notices"])
    assert names("inbox") == ["done", "out"]


def test_a_changed_row_of_a_closed_day_says_to_reverse_the_first(book):
    calls(5, 6, 70, 900)
    evening(book, MON)
    calls(5, 5, 70, 900)
    [problem] = evening(book, TUE)["problems"]
    assert (problem["line"], "first reverse" in problem["remedy"]) == (3, True)
    assert margin_held(book) == 11


def test_a_correction_beside_its_original_blocks_the_day(book):
    calls(5, 6, 70, 900)
    evening(book, MON)
    calls(5, 6, 70, 800, name="calls-2.csv")
    assert {p["line"]: p["cause"] for p in evening(book, TUE)["problems"]} == {
        2: "The book has this already, from calls.csv, line 2.",
        3: "The book has this already, from calls.csv, line 3.",
        4: "This is also in calls.csv, line 4, and would be posted twice.",
    }


@pytest.mark.parametrize("way_out", ["id", "reversal"])
def test_a_posted_row_that_is_dated_on_is_not_posted_again(book, way_out):
    book.post(margin("variation", "5", id="first"), event("day_closed"))
    again = margin("variation", "5", TUE, effective_date=MON)
    drop("m.jsonl", market(TUE), again)
    [problem] = evening(book, TUE)["problems"]
    assert problem["cause"] == "The book has this already, from event first."
    if way_out == "id":
        drop("m.jsonl", market(TUE), again | {"id": "second"})
    else:
        book.post(reversal("first", TUE))
    assert closed(evening(book, TUE)) == [TUE]
    assert margin_held(book) == {"id": 10, "reversal": 5}[way_out]


@pytest.mark.parametrize(
    "guarded",
    [
        event("dividend_paid", amount="1"),
        event("policy_changed", hurdle_rate=0.2),
        adjustment("1"),
        reversal("any"),
        event("bank_defaulted", recovery=0.4),
        event("day_closed"),
    ],
    ids=lambda fields: fields["type"],
)
def test_the_inbox_is_no_way_round_approval(book, guarded):
    drop("a.jsonl", guarded)
    result = evening(book, MON)
    assert result["problems"][0]["cause"] == f"The inbox does not take {guarded['type']}."
    assert result["sequence"] == 5


def test_strays_stay_and_a_copy_is_posted_once(book, write):
    for name in ("~$deals.xlsx", ".DS_Store", "Thumbs.db", "README.txt", "scan.pdf", "old/a.csv"):
        write(f"inbox/{name}", "junk")
    for name in ("m.jsonl", "m copy.jsonl"):
        drop(name, margin("variation", "5"))
    write(f"inbox/done/{MON}/m.jsonl", "earlier")
    result = evening(book, MON)
    assert states(result) == {"old": "ignored", "scan.pdf": "ignored"}
    assert logged(book, "margin_moved") == [MON]
    assert names(f"inbox/done/{MON}") == ["m copy.jsonl", "m-2.jsonl", "m.jsonl"]
    assert Path(f"inbox/done/{MON}/m.jsonl").read_text() == "earlier"


def test_a_file_that_is_being_copied_is_never_posted_in_part(book, monkeypatch):
    drop("m.jsonl.part", margin("variation", "5"))
    assert states(evening(book, MON)) == {"m.jsonl.part": "arriving"}
    Path("inbox/m.jsonl.part").rename("inbox/m.jsonl")

    def copying(_):
        drop("m.jsonl", margin("variation", "5"), margin("variation", "6"))

    monkeypatch.setattr(inbox.time, "sleep", copying)
    result = evening(book, MON, settle_seconds=60)
    assert (result["state"], states(result)) == ("blocked", {"m.jsonl": "arriving"})
    monkeypatch.setattr(inbox.time, "sleep", threading.Event().wait)
    copying(0)
    assert evening(book, MON, settle_seconds=0.1)["closed"][0]["event_count"] == 2


@pytest.mark.parametrize(
    ("owner", "step"),
    [(inbox.Inbox, "put_away"), (run, "write_outputs"), (outputs, "stamp"), (Memory, "_keep")],
)
def test_the_next_run_heals_a_crash_after_the_commit(book, monkeypatch, owner, step):
    evening(book, "2026-01-04")
    drop("m.jsonl", margin("variation", "5"))

    def crash(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(owner, step, crash)
        with pytest.raises(KeyboardInterrupt):
            evening(book, MON)
    result = evening(Book("xva.db"), MON)
    assert (closed(result), result["state"]) == ([], "up_to_date")
    assert logged(book)[5:] == [(MON, "margin_moved"), (MON, "day_closed")]
    assert names(f"inbox/done/{MON}") == ["m.jsonl"]
    assert [path.name for path in Path("inbox/out").iterdir()] == [MON]
    assert names(f"inbox/out/{MON}") == ["close.json", f"general-ledger-{MON}.csv"]


def test_outputs_are_written_once_for_every_close(book):
    failed = evening(book, TUE, accounts={"assets": "1"})
    assert (closed(failed), failed["state"], failed["written"]) == ([MON, TUE], "blocked", [])
    assert len(evening(book, TUE)["written"]) == 2
    shutil.rmtree("inbox/out")  # The general ledger has collected them.
    book.close(WED)
    book.post(event("bank_defaulted", THU, recovery=0.4))
    assert evening(book, FRI)["state"] == "sealed"
    assert names("inbox/out") == [WED, THU]


def test_outputs_of_another_book_are_neither_replaced_nor_trusted(book, write):
    write(f"inbox/out/{MON}/close.json", '{"hash": "other"}')
    assert "not from the book's close" in evening(book, MON)["problems"][0]["cause"]
    assert names(f"inbox/out/{MON}") == ["close.json"]


def test_a_day_that_the_book_has_passed_goes_into_the_next_close(live):
    live.post(market(WED))
    result = evening(live, WED)
    assert closed(result) == [WED]
    assert "before 2026-01-06 had been closed" in result["notices"][0]


def test_the_status_foresees_a_block_and_changes_nothing(live):
    def status(hour):
        return close_status(live, settings(), now=utc(f"{TUE}T{hour}"))

    early, late = status("16:59"), status("17:00")
    assert (early["state"], early["due"], late["state"]) == ("up_to_date", [], "blocked")
    assert early["problems"] == late["problems"] != []
    assert early["next_due_at"] == "2026-01-06T18:00:00+01:00"
    drop("m.jsonl", market(TUE))
    assert (status("17:00")["state"], status("17:00")["closed_through"]) == ("due", MON)
    assert [path.name for path in Path("inbox").iterdir()] == ["m.jsonl"]


def test_with_no_inbox_stale_quotes_are_noted_and_block_nothing(live):
    status = close_status(live, now=utc(f"{TUE}T17:00"))
    assert (status["state"], status["problems"]) == ("due", [])
    assert any("USD is stale on 2026-01-06" in notice for notice in status["notices"])
    live.close(TUE)


def test_the_status_tells_what_only_a_run_could_find(book):
    evening(book, MON, accounts={"assets": "1"})
    now = utc(f"{MON}T18:00")
    status = close_status(book, settings(accounts={"assets": "1"}), now=now)
    assert (status["state"], status["problems"][0]["field"]) == ("blocked", "accounts")
    shutil.rmtree("inbox")
    status = close_status(book, read_settings("inbox"), now=now)
    assert "inbox cannot be read" in status["problems"][0]["cause"]


@pytest.mark.both_databases
@pytest.mark.parametrize("inboxes", [("inbox", "inbox"), ("inbox", "other")])
def test_two_schedulers_close_a_day_once(live, db, inboxes, monkeypatch):
    drop("m.jsonl", market(TUE), margin("variation", "5", TUE))
    shutil.copytree("inbox", "other")
    both, results = threading.Barrier(2, timeout=60), []

    def together(*args, **options):
        both.wait()
        results.append(close_due_days(*args, **options))
        return results[-1]

    monkeypatch.setattr(schedule, "close_due_days", together)
    first, second = (
        scheduled(Book(db), settings(inbox=name, outbox="out"), lambda: utc(f"{TUE}T17:00"))
        for name in inboxes
    )
    with first, second:
        deadline = time.monotonic() + 60
        while len(results) < 2 and time.monotonic() < deadline:
            time.sleep(0.02)
    assert sorted(map(closed, results)) == [[], [TUE]]
    assert [result["state"] for result in results] == ["up_to_date"] * 2
    assert sum(len(result["written"]) for result in results) == 1
    assert [kind for day, kind in logged(live) if day == TUE] == [
        "market_observed",
        "margin_moved",
        "day_closed",
    ]
    assert [path.name for path in Path("out").iterdir()] == [TUE]


def test_the_job_rests_while_blocked_and_wakes_for_a_late_file(live, monkeypatch, caplog):
    now, runs = [utc(f"{TUE}T17:00")], []

    def counted(*args, **options):
        runs.append(f"{now[0]:%H:%M}")
        return close_due_days(*args, **options)

    monkeypatch.setattr(schedule, "close_due_days", counted)
    job = CloseJob(live, settings(), lambda: now[0])
    for minute in range(40):
        if minute == 20:
            drop("m.jsonl", market(TUE))
        job.run()
        now[0] += dt.timedelta(minutes=1)
    assert runs == ["17:00", "17:15", "17:20", "17:21"]
    assert caplog.text.count("is blocked") == 1
    assert logged(live, "day_closed") == [MON, TUE]


def test_a_restart_catches_up_through_the_servers_worker(book):
    jobs = []

    def worker(job):
        jobs.append(pickle.loads(pickle.dumps(job)))
        return pickle.loads(pickle.dumps(jobs[-1](Book("xva.db"))))

    CloseJob(book, settings(), lambda: utc(f"{THU}T09:00"), worker).run()
    assert (logged(book, "day_closed"), len(jobs)) == ([MON, TUE, WED], 3)


def test_a_table_with_no_rows_is_a_quiet_day_but_an_empty_file_is_a_fault(book, write):
    write("inbox/deals.csv", table())
    assert closed(evening(book, MON)) == [MON]
    assert names(f"inbox/done/{MON}") == ["deals.csv"]
    write("inbox/deals.csv", "")
    assert states(evening(book, TUE)) == {"deals.csv": "refused"}


def test_the_settings_settle_an_ambiguous_file(book, write):
    write("inbox/calls.csv", "date;netting_set;kind;amount\n05/01/2026;A-1;variation;5\n")
    assert "files.date_order" in evening(book, MON)["problems"][0]["remedy"]
    evening(book, MON, files={"date_order": "dmy"})
    assert logged(book, "margin_moved") == [MON]


def test_the_command(live, xva, write):
    write("c.toml", 'settle_seconds = 0\nreports = ["explain"]\nformats = ["csv", "xlsx"]')
    drop("m.jsonl", market(TUE))
    close = "close", "--inbox", "inbox", "--close-settings", "c.toml"
    blocked = xva(*close, WED, code=1)
    assert "Closed 2026-01-06, with 1 event from 1 file." in blocked.stdout
    assert "stale on 2026-01-07" in blocked.stderr
    assert xva(*close, TUE, "--json").json()["due"][:2] == [WED, THU]
    assert "has not begun" in xva(*close, "2189-01-01", code=1).stderr
    assert "inbox cannot be read" in xva("close", "--inbox", "typo", code=1).stderr
    xva("close", code=2)
    folder, export = Path("inbox/out", TUE), f"general-ledger-{TUE}.csv"
    assert names(folder) == ["close.json", f"explain-{TUE}.csv", f"explain-{TUE}.xlsx", export]
    again = xva("general-ledger", "again.csv", "--json").json()
    assert Path("again.csv").read_bytes() == (folder / export).read_bytes()
    receipt = json.loads((folder / "close.json").read_text())
    assert receipt["general_ledger"] | {"path": "again.csv", "notices": []} == again
    assert receipt["hash"] == live.balances()["hash"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_settings_as_notepad_saves_them(write, encoding):
    write("etc/c.toml", "inbox = 'in'\r\nat = '7:30'\r\n[max_age]\r\nfx = 2\r\n", encoding)
    found = read_settings(None, "etc/c.toml")
    assert (found.inbox, found.at, found.max_age.fx) == (Path("etc/in"), dt.time(7, 30), 2)


def test_settings_in_a_code_page_are_not_guessed_at(write):
    with pytest.raises(Refusal, match=r"c.toml, line 2: .* saved as UTF-8"):
        read_settings(None, write("c.toml", "at = '7:30'\ninbox = 'Trésorerie'\n", "cp1252"))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("at = 18", "not a time of day"),
        ("outbx = 'a'", "Did you mean outbox?"),
        ("inbox = 3", "not the path of a folder"),
        ("reports = ['pnl']", "not a kind of report"),
        ("[max_age]\nfx = -1", "field max_age.fx"),
        ("[files]\ndate_order = 'uk'", "field files.date_order"),
        ("[files]\nencoding = 'dos'", "not an encoding"),
        ("[accounts]\n'assets:csh' = '1'", "not an account"),
        ("[accounts]\nassets = 1000", "double quotes"),
        ("[accounts]\nassets:cash = '1'", "not TOML"),
    ],
)
def test_bad_settings_are_refused_by_name(write, text, words):
    with pytest.raises(Refusal) as refused:
        read_settings(None, write("c.toml", text))
    assert str(refused.value).startswith("c.toml")
    assert words in str(refused.value)
