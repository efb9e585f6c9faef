"""What the close keeps in the inbox between runs. Which days are closed is in the book alone."""

import hashlib
import json
import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from api.closing.inbox import BLOCKED, Inbox
from api.closing.plan import Plan
from api.closing.settings import CloseSettings
from engine.errors import Problem
from ledger.records import Header
from ledger.store.driver import LOCK_WAIT_SECONDS
from ledger.store.log import Log
from ledger.store.reader import refused


class Memory:
    def __init__(self, inbox: Inbox, settings: CloseSettings) -> None:
        self._terms = settings.model_dump_json(exclude={"inbox", "outbox"})
        self._folder, self._note = inbox.folder / ".xva", inbox.folder / BLOCKED

    @contextmanager
    def turn(self) -> Iterator[None]:
        """One run at a time moves an inbox's files.

        SQLite's lock is the portable one: it holds between threads, and dies with its process.
        """
        self._folder.mkdir(exist_ok=True)
        try:
            with closing(sqlite3.connect(self._folder / "lock", LOCK_WAIT_SECONDS)) as lock:
                lock.execute("BEGIN IMMEDIATE")
                yield
        except sqlite3.Error as error:
            cause = f"The inbox cannot be locked: {error}."
            remedy = "Let the other close finish, and check that the folder can be written to."
            raise refused(str(self._folder), cause, remedy) from None

    def written_through(self, log: Log) -> int | None:
        """The record up to which each close has had its outputs, unless it is another book's."""
        kept = self._recall("written")
        header = log.header(kept["sequence"]) if isinstance(kept.get("sequence"), int) else None
        return header.sequence if header and header.hash == kept.get("hash") else None

    def mark_written(self, header: Header) -> None:
        self._keep("written", {"sequence": header.sequence, "hash": header.hash})

    def problems(self, plan: Plan) -> list[Problem]:
        """Those of the last run, unless the book, the files or the settings have changed since."""
        kept = self._recall("blocked")
        return (
            [Problem(**p) for p in kept["problems"]] if kept.get("for") == self._key(plan) else []
        )

    def mark_blocked(self, plan: Plan, summary: str, problems: Sequence[Problem]) -> None:
        self._keep("blocked", {"for": self._key(plan), "problems": [asdict(p) for p in problems]})
        ending = "Nothing is lost. Put this right, and the next run goes on and removes this note."
        _replace(self._note, "\n".join([summary, "", *map(str, problems), "", ending, ""]))

    def mark_clear(self) -> None:
        self._note.unlink(missing_ok=True)
        (self._folder / "blocked.json").unlink(missing_ok=True)

    def _recall(self, name: str) -> dict[str, Any]:
        with suppress(FileNotFoundError, ValueError, TypeError):
            return dict(json.loads((self._folder / f"{name}.json").read_bytes()))
        return {}

    def _keep(self, name: str, fields: dict[str, Any]) -> None:
        _replace(self._folder / f"{name}.json", json.dumps(fields))

    def _key(self, plan: Plan) -> str:
        files = [(file.seen.name, *file.seen[1:], file.arriving) for file in plan.files]
        return hashlib.sha256(json.dumps([plan.head.hash, files, self._terms]).encode()).hexdigest()


def _replace(path: Path, text: str) -> None:
    partial = path.with_name(f".{path.name}.partial")
    write_durably(partial, text.encode(errors="backslashreplace"))
    partial.replace(path)


def write_durably(path: Path, content: bytes) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
