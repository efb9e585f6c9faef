"""A file that appears whole or not at all, and only on request in place of another."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ledger.store.reader import refused


@contextmanager
def new_file(path: Path, *, replace: bool = False) -> Iterator[Path]:
    """Yields an empty file to fill, which takes the name if all goes well."""
    partial = path.parent / f".xva-{os.urandom(8).hex()}.partial"
    try:
        if not replace:
            _require_free(path)
        partial.touch(exist_ok=False)
        yield partial
        with partial.open("r+b") as written:
            os.fsync(written.fileno())
        if not replace:
            _require_free(path)
        partial.replace(path)
    except OSError as error:
        cause = f"The file cannot be written: {error.strerror}."
        remedy = "Check that its folder exists, can be written to and has room."
        raise refused(str(path), cause, remedy) from None
    finally:
        with suppress(OSError):
            partial.unlink()


def _require_free(path: Path) -> None:
    if os.path.lexists(path):
        raise refused(str(path), "This name is taken.", "Name a new file, or remove that one.")
