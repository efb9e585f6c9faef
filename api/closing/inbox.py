"""The inbox as a folder: which files count, whether they are whole, and where they go."""

import os
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple

from api.closing.settings import DONE, OUT, CloseSettings
from ledger.store.reader import refused

BLOCKED = "BLOCKED.txt"
_DATA = (".csv", ".tsv", ".txt", ".xlsx", ".jsonl", ".ndjson", ".json")
# These may hold the day's events, so the reader is left to take or refuse them.
_PERHAPS_DATA = (".xls", ".xlsm", ".xlsb", ".ods", ".numbers", ".zip", ".gz")
_PARTIAL = (".part", ".partial", ".filepart", ".crdownload", ".tmp")
_LITTER = ("thumbs.db", "desktop.ini", "readme.txt", BLOCKED.lower())
_MOST_WAITS = 6


class Seen(NamedTuple):
    """A file as it was when the folder was listed. Any change to it makes another."""

    path: Path
    size: int
    modified: int
    changed: int

    @classmethod
    def of(cls, path: Path) -> "Seen":
        found = path.stat()
        return cls(path, found.st_size, found.st_mtime_ns, found.st_ctime_ns)

    @property
    def name(self) -> str:
        """One that is not valid Unicode could be neither stored nor shown."""
        return self.path.name.encode(errors="backslashreplace").decode()

    @property
    def is_unchanged(self) -> bool:
        with suppress(FileNotFoundError):
            return Seen.of(self.path) == self
        return False


class Listing(NamedTuple):
    files: list[Seen]
    strays: list[str]


class Inbox:
    def __init__(self, settings: CloseSettings) -> None:
        if settings.inbox is None:
            raise refused("--inbox", "No inbox is named.", "Give the folder of the day's files.")
        self.folder, self.outbox = settings.inbox, settings.outbox or settings.inbox / OUT
        self._settle_seconds = settings.settle_seconds

    def listing(self) -> Listing:
        """Hidden files, Office's lock files and the close's own are passed over in silence."""
        try:
            paths = sorted(self.folder.iterdir(), key=_natural)
        except OSError as error:
            cause = f"The inbox cannot be read: {error.strerror}."
            raise refused(str(self.folder), cause, "Create the folder, or correct it.") from None
        found, own = Listing([], []), ((self.folder / DONE).resolve(), self.outbox.resolve())
        for path in paths:
            if path.name.startswith((".", "~")) or path.name.lower() in _LITTER:
                continue
            with suppress(FileNotFoundError):  # Another server has just put it away.
                seen = Seen.of(path)
                if path.is_file() and path.suffix.lower() in (*_DATA, *_PERHAPS_DATA, *_PARTIAL):
                    found.files.append(seen)
                elif path.resolve() not in own:
                    found.strays.append(seen.name)
        return found

    def is_arriving(self, file: Seen) -> bool:
        return file.path.suffix.lower() in _PARTIAL or self._unsettled_seconds(file) > 0

    def wait_for_copies(self) -> None:
        """So that a script may copy files in and close at once. It gives up on a long copy."""
        for _ in range(_MOST_WAITS):
            seconds = max(map(self._unsettled_seconds, self.listing().files), default=0)
            if not seconds:
                return
            time.sleep(seconds)

    def put_away(self, file: Seen, day: str) -> None:
        """Into done/DAY, never over another file. One that changed since it was read stays."""
        folder, path = self.folder / DONE / day, file.path
        folder.mkdir(parents=True, exist_ok=True)
        if file.is_unchanged:
            path.rename(next(p for p in _names(folder, path) if not os.path.lexists(p)))

    def _unsettled_seconds(self, file: Seen) -> float:
        # A copy may keep its original's time of modification, and a share's clock may run ahead.
        ages = (time.time() - moment / 1e9 for moment in (file.modified, file.changed))
        recent = [age for age in ages if abs(age) < self._settle_seconds]
        return self._settle_seconds - min(recent) if recent else 0


def _names(folder: Path, path: Path) -> Iterator[Path]:
    yield folder / path.name
    yield from (folder / f"{path.stem}-{number}{path.suffix}" for number in count(2))


def _natural(path: Path) -> tuple[list[str | int], str]:
    """So that deals-2 comes before deals-10."""
    parts = re.split(r"([0-9]+)", path.stem.lower())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], path.name
