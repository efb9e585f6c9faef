import json
import shutil
from pathlib import Path

import pytest

from tests.support import model, setup


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """The tests leave the user's cache and settings alone."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XVA_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("XVA_CACHE_MB", "300")
        for name in ("XVA_BACKEND", "XVA_CLUSTER"):
            patch.delenv(name, raising=False)
        yield


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working directory."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("XVA_DB", raising=False)
    return tmp_path


@pytest.fixture
def write(folder):
    def write_file(name, text, encoding="utf-8"):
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


@pytest.fixture
def risky(book):
    """The same book, with volatile markets."""
    book.post(model(volatility=0.1))
    return book


@pytest.fixture
def book(folder, _opened_book):
    """The default book of the working directory, with the five events of `setup` recorded."""
    from xva import Book

    return Book(shutil.copy(_opened_book, folder / "xva.db"))
