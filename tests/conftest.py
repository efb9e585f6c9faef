import json
import shutil
from pathlib import Path

import pytest

from tests.support import model, setup


def pytest_addoption(parser):
    parser.addoption("--postgres", action="store_true", help="Keep the tests' books on PostgreSQL.")


def pytest_generate_tests(metafunc):
    if metafunc.definition.get_closest_marker("both_databases"):
        metafunc.parametrize("database", ["sqlite", "postgres"])


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """The tests leave the user's cache and settings alone."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XVA_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("XVA_CACHE_MB", "300")
        for name in ("XVA_BACKEND", "XVA_CLUSTER"):
            patch.delenv(name, raising=False)
        yield


@pytest.fixture(scope="session")
def server():
    from tests.postgres import Server, require

    require()
    with Server() as started:
        yield started


@pytest.fixture
def database(request):
    """The kind of database that this test runs on."""
    marked = request.node.get_closest_marker
    everywhere = request.config.getoption("--postgres") and not marked("on_sqlite")
    return "postgres" if everywhere or marked("on_postgres") else "sqlite"


@pytest.fixture
def db(database, request, monkeypatch):
    """Where the default book is. On PostgreSQL, the name xva.db leads there too."""
    if database == "sqlite":
        yield "xva.db"
        return
    from ledger.store import database as opening

    server, driver_for = request.getfixturevalue("server"), opening.driver_for
    opened = "book" in request.fixturenames
    name = server.create(
        f"TEMPLATE {request.getfixturevalue('_opened_database')}" if opened else ""
    )
    url = server.url(name)
    monkeypatch.setattr(opening, "driver_for", lambda at: driver_for(url if at == "xva.db" else at))
    yield url
    server.drop(name)


@pytest.fixture
def folder(tmp_path, monkeypatch, db):
    """An empty working directory."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("XVA_DB", raising=False)
    return tmp_path


@pytest.fixture
def write(folder):
    def write_file(name, text, encoding="utf-8"):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(text.encode(encoding))
        return name

    return write_file


@pytest.fixture
def xva(folder):
    """The command line, in process. `.json()` is what it printed."""
    from typer.testing import CliRunner

    from api.cli import app

    def run(*args, code=0):
        result = CliRunner().invoke(app, list(map(str, args)), catch_exceptions=False)
        assert result.exit_code == code, result.output
        result.json = lambda: json.loads(result.stdout)
        return result

    return run


@pytest.fixture(scope="session")
def _opened_book(tmp_path_factory):
    from xva import Book

    path = tmp_path_factory.mktemp("opened") / "xva.db"
    Book(path).post(*setup())
    return path


@pytest.fixture(scope="session")
def _opened_database(server):
    from xva import Book

    name = server.create()
    Book(server.url(name)).post(*setup())
    return name


@pytest.fixture
def risky(book):
    """The same book, with volatile markets."""
    book.post(model(volatility=0.1))
    return book


@pytest.fixture
def book(folder, db, _opened_book):
    """The default book of the working directory, with the five events of `setup` recorded."""
    from xva import Book

    return Book(shutil.copy(_opened_book, folder / db) if db == "xva.db" else db)
