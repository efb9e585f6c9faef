import json
import shutil
from pathlib import Path

import pytest

from api.closing.settings import CloseSettings
from api.http.served_book import as_json
from ledger.events import EVENT_TYPES
from tests.serving import Served, answer, problem
from tests.sql import sql
from tests.support import deal, event, margin, reversal


def raised(number, date="2026-01-05"):
    return event("capital_raised", date, amount=str(number), id=f"r{number}")


def pages(client, between=lambda: None, **query):
    cursor = {}
    while True:
        page = answer(client.get("/v1/journal", params=query | cursor))
        yield page["records"]
        if page["next_cursor"] is None:
            return
        between()
        cursor = {"cursor": page["next_cursor"]}


def test_a_read_is_what_the_command_prints(served, book, xva):
    book.post(deal(), raised(1, "2026-01-06"))
    for path, command in {
        "balances": "balances",
        "balances?as_of=2026-01-05": "balances --as-of 2026-01-05",
        "balances?as_of=2026-01-09": "balances --as-of 2026-01-09",
        "balances?known_at=5": "balances --known-at 5",
        "balances?restated=true": "balances --restated",
        "journal?event=r1": "journal --event r1",
        "reports/hurdle": "report hurdle",
        "verify?recompute=true": "verify --recompute",
    }.items():
        assert answer(served.approver.get(f"/v1/{path}")) == xva(*command.split(), "--json").json()


@pytest.mark.both_databases
def test_kept_answers_and_connections_follow_the_book(served, book):
    with served.approver as client:
        for number in 6, 7:
            book.post(raised(number))
            for path in "balances", "reports/balance-sheet":
                assert answer(client.get(f"/v1/{path}"))["sequence"] == number
        served.service.tokens.revoke("Bob")
        problem(client.get("/v1/balances"), 401)


@pytest.mark.on_postgres
def test_a_kept_connection_that_was_lost_is_replaced(served, db):
    others = "datname = current_database() AND application_name = 'xva' AND pid <> pg_backend_pid()"
    with served.approver as client:
        answer(client.get("/v1/balances"))
        assert sql(
            db, f"SELECT pg_terminate_backend(pid, 999) FROM pg_stat_activity WHERE {others}"
        )
        answer(client.get("/v1/balances"))


@pytest.mark.both_databases
def test_pages_hold_each_record_once_while_others_post(served, book):
    book.post(*map(raised, range(1, 5)))
    later = iter(range(5, 99))
    found = pages(served.approver, lambda: book.post(raised(next(later))), limit=2)
    assert [[r["sequence"] for r in page] for page in found] == [[1, 6], [7, 8], [9]]


@pytest.mark.both_databases
def test_pages_add_up_to_the_whole_under_any_filter(served, book):
    day = "2026-01-06"
    book.post(raised(1), deal(id="f"), raised(2), reversal("r1", day), raised(3, day))
    book.post(margin("initial_received", "5", day, effective_date="2026-01-05"))
    for query in (
        {"account": "equity:cet1:paid_in"},
        {"event": "f"},
        {"since": day},
        {"as_of": "2026-01-05", "known_at": "7"},
        {"restated": True},
    ):
        whole = [(r["sequence"], len(r["entries"])) for r in book.journal(**query)["records"]]
        paged = pages(served.approver, limit=1, **query)
        assert [(r["sequence"], len(r["entries"])) for [r] in paged] == whole != []


def test_a_cursor_is_good_only_for_its_own_filters(served, book):
    book.post(raised(1))
    cursor = answer(served.approver.get("/v1/journal?limit=1"))["next_cursor"]
    for query in f"cursor={cursor}&account=assets", f"cursor={cursor}&known_at=2", "cursor=1":
        assert problem(served.approver.get(f"/v1/journal?{query}"), 422)["field"] == "cursor"


@pytest.mark.parametrize(("format", "start"), [("xlsx", b"PK"), ("html", b"<!")])
def test_a_report_comes_as_a_file(served, format, start):
    response = served.approver.get(f"/v1/reports/balance-sheet?format={format}")
    assert response.content.startswith(start)
    assert f"balance-sheet-2026-01-05.{format}" in response.headers["content-disposition"]


def test_a_record_is_read_by_its_sequence(served, book):
    book.post(deal())
    assert answer(served.approver.get("/v1/records/6")) == json.loads(as_json(book.record(6)))
    problem(served.approver.get("/v1/records/7"), 404)


def test_every_error_is_a_problem(served):
    for path in "/nothing", "/v1/reports/nothing", "/v1/approvals/1", "/docs", "/openapi.json":
        problem(served.approver.get(path), 404)
    wrong = served.approver.delete("/v1/balances")
    problem(wrong, 405)
    assert wrong.headers["allow"] == "GET"
    for query in (
        "as_of=soon",
        "as_of=2020-01-01",
        "asof=2026-01-05",
        "known_at=99",
        "known_at=%C2%B2",
        "known_at=0001-01-01T00:00%2B01:00",
    ):
        field = problem(served.approver.get(f"/v1/balances?{query}"), 422)["field"]
        assert field == query.partition("=")[0]


@pytest.mark.on_sqlite
def test_a_lost_database_is_not_named_and_may_come_back(served):
    client = served.approver
    shutil.move("xva.db", "away.db")
    for path in "/v1/health", "/v1/balances":
        response = client.get(path)
        problem(response, 503)
        assert "xva.db" not in response.text
    assert not Path("xva.db").exists()
    shutil.move("away.db", "xva.db")
    answer(client.get("/v1/balances"))


def test_the_manual_has_every_route(served):
    page = (Path(__file__).parents[3] / "docs" / "http.md").read_text(encoding="utf-8")
    paths = answer(served.approver.get("/v1/openapi.json"))["paths"]
    routes = [f"`{method.upper()} {path}`" for path in paths for method in paths[path]]
    assert [route for route in routes if route not in page] == []


def test_the_schema_describes_each_event_from_its_model(served):
    document = answer(served.approver.get("/v1/openapi.json"))
    schemas = document["components"]["schemas"]
    for name, kind in EVENT_TYPES.items():
        own = schemas[schemas["Event"]["discriminator"]["mapping"][name].rpartition("/")[2]]
        assert set(own["properties"]) == {"type", *kind.model_fields}
    named = {part.partition('"')[0] for part in json.dumps(document).split("#/components/schemas/")}
    assert named - set(schemas) == {"{"}
    open_to_all = [p for p, own in document["paths"].items() if "security" not in json.dumps(own)]
    assert open_to_all == ["/v1/health"]


def test_the_close_names_no_path_of_the_server(book, folder):
    with Served(close=CloseSettings(inbox=folder / "lost")) as served:
        response = served.treasury.get("/v1/close")
    status = answer(response)
    assert status["inbox"] == status["problems"][0]["source"] == "lost"
    assert folder.name not in response.text
