"""A server run from the system's PostgreSQL, with its data and its socket in a private folder.

It touches no cluster that the system already has, and listens on no port.
"""

import os
import re
import resource
import shutil
import signal
import subprocess
import tempfile
import time
from contextlib import suppress
from functools import cache
from itertools import count
from pathlib import Path
from urllib.parse import quote

import psycopg
import pytest

PASSWORD = "s3cr3t-Zq9"
"""The password of the user `guarded`. The user `postgres` needs none."""
_NOBODY = 65534
_START_SECONDS = 60
_OLDEST = 15
"""The first with CREATE DATABASE ... STRATEGY."""
_USUAL_FOLDERS = (
    "usr/lib/postgresql/*/bin",
    "usr/pgsql-*/bin",
    "usr/local/pgsql/bin",
    "opt/homebrew/opt/postgresql*/bin",
    "usr/local/opt/postgresql*/bin",
    "Applications/Postgres.app/Contents/Versions/*/bin",
)
MISSING = (
    f"No PostgreSQL server of version {_OLDEST} or later was found. "
    "Install one (on Debian: apt-get install postgresql), or put its bin folder on PATH."
)


@cache
def programs():
    """The folder of the server's programs, or None."""
    return next((folder for folder in _candidates() if _version(folder) >= _OLDEST), None)


def require():
    """Skip a test that needs the server, unless XVA_REQUIRE_POSTGRES says that there is one."""
    if not programs():
        if os.environ.get("XVA_REQUIRE_POSTGRES"):
            pytest.fail(MISSING, pytrace=False)
        pytest.skip(MISSING)


def _candidates():
    if initdb := shutil.which("initdb"):
        yield Path(initdb).resolve().parent
    if folder := _output("pg_config", "--bindir"):
        yield Path(folder)
    usual = (folder for pattern in _USUAL_FOLDERS for folder in Path("/").glob(pattern))
    yield from sorted(usual, key=_version, reverse=True)


def _version(folder):
    """Zero where only the client's programs are installed."""
    number = re.search(r"\d+", _output(folder / "postgres", "--version"))
    return int(number[0]) if number and (folder / "initdb").exists() else 0


def _output(*command):
    with suppress(OSError, subprocess.CalledProcessError):
        return subprocess.run(command, check=True, capture_output=True, text=True).stdout.strip()
    return ""


class Server:
    def __init__(self, *settings):
        self._settings = ("fsync=off", "shared_buffers=16MB", "listen_addresses=", *settings)
        self._names, self._process = count(1), None

    def __enter__(self):
        self._scratch = tempfile.TemporaryDirectory(prefix="xva-pg-")
        self.folder = Path(self._scratch.name)
        self._as = {"cwd": self.folder}
        if os.geteuid() == 0:  # PostgreSQL will not run as root.
            os.chown(self.folder, _NOBODY, _NOBODY)
            self._as |= {"user": _NOBODY, "group": _NOBODY, "extra_groups": []}
        self._bin, self._data = programs(), self.folder / "data"
        options = ["-U", "postgres", "-E", "UTF8", "--no-locale", "--no-sync", "--wal-segsize=1"]
        command = [self._bin / "initdb", "-A", "trust", *options, self._data]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL, **self._as)
        rules = "local all guarded scram-sha-256\nlocal all all trust\n"
        (self._data / "pg_hba.conf").write_text(rules)
        self.start()
        self.run(f"CREATE USER guarded PASSWORD '{PASSWORD}'")
        return self

    def __exit__(self, *_):
        self.stop(crash=True)
        self._scratch.cleanup()

    def start(self, largest_file=None):
        def limit():
            resource.setrlimit(resource.RLIMIT_FSIZE, (largest_file, largest_file))

        command = [self._bin / "postgres", "-D", self._data, "-k", self.folder, "-p", "5432"]
        log = self.folder / "log"
        with log.open("wb") as output:
            self._process = subprocess.Popen(
                [*command, *(f"--{setting}" for setting in self._settings)],
                stdout=output,
                stderr=output,
                preexec_fn=limit if largest_file else None,
                **self._as,
            )
        deadline = time.monotonic() + _START_SECONDS
        while True:
            try:
                return self.run("SELECT 1")
            except psycopg.OperationalError:
                if self._process.poll() is not None or time.monotonic() > deadline:
                    raise RuntimeError(log.read_text()) from None
                time.sleep(0.02)

    def stop(self, *, crash=False):
        """After a crash the next start has to recover from the write-ahead log."""
        self._process.send_signal(signal.SIGQUIT if crash else signal.SIGINT)
        self._process.wait()

    def url(self, name, user="postgres"):
        return f"postgresql://{user}@{quote(str(self.folder), safe='')}:5432/{name}"

    def run(self, statement):
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(statement)

    def create(self, options=""):
        """The name of a new database."""
        name = f"book{next(self._names)}"
        self.run(f"CREATE DATABASE {name} STRATEGY file_copy {options}")
        return name

    def drop(self, name):
        self.run(f"DROP DATABASE {name} WITH (FORCE)")
