"""Writing a pack, and checking one."""

import datetime as dt
import hashlib
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Literal
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile

from pydantic import BaseModel, ValidationError

from engine.caching.keys import engine_digest
from engine.errors import Refusal
from engine.options import Options
from ledger.formats import too_new
from ledger.period import period_of
from ledger.records import timestamp
from ledger.store.database import Database
from ledger.store.log import Log
from ledger.store.reader import refused
from ledger.store.whole_file import new_file
from ledger.transfer import load_export, write_export
from ledger.verify import Checks, Verified, verify
from ledger.versions import installed
from reports.evidence.inputs import input_lines
from reports.evidence.views import Period, tables

FORMAT = 1
_MANIFEST, _LOG, _INPUTS, _GUIDE = "manifest.json", "log.jsonl", "inputs.jsonl", "README.txt"
_LONGEST_MANIFEST, _LONGEST_LINE = 1 << 20, 1 << 30
_AGAIN = "Ask for the pack again, and keep it unchanged."


class _Label(BaseModel):
    file: Literal["xva-ledger evidence"] = "xva-ledger evidence"
    format: int


class Manifest(_Label):
    bank: str
    currency: str
    since: dt.date | None
    as_of: dt.date
    first_sequence: int
    sequence: int
    hash: str
    exported_at: str
    exported_by: str
    versions: dict[str, str]
    engine: str
    """The hash of the engine's source, which defines the terms in the inputs."""
    files: dict[str, str]
    """The SHA-256 of each other file."""


def write_pack(
    log: Log, path: Path, since: dt.date | None, as_of: dt.date | None, by: str, options: Options
) -> Manifest:
    """The book is verified first, so that no pack vouches for a damaged one."""
    period = Period(log, *period_of(log, since, as_of))
    with new_file(path) as partial_path, ZipFile(partial_path, "w", ZIP_DEFLATED) as pack:
        verify(log, options)
        pack.write(Path(__file__).with_name(_GUIDE), _GUIDE)
        with pack.open(_LOG, "w", force_zip64=True) as stream:
            write_export(log, period.last, stream, options)
        for name, lines in _views(period).items():
            with pack.open(name, "w", force_zip64=True) as stream:
                stream.writelines(lines)
        manifest = Manifest(
            **_described(period),
            format=FORMAT,
            since=since,
            as_of=as_of or period.last.date,
            exported_at=timestamp(dt.datetime.now(dt.UTC)),
            exported_by=by,
            versions=installed(),
            engine=engine_digest(),
            files={name: _hash(pack, name) for name in pack.namelist()},
        )
        pack.writestr(_MANIFEST, manifest.model_dump_json(indent=2))
    return manifest


def verify_pack(path: Path, options: Options, checks: Checks) -> tuple[Verified, Manifest]:
    """Its log is replayed from the first record, and by default its period is recomputed."""
    with _opened(path) as pack, tempfile.TemporaryDirectory() as scratch:
        manifest = _checked_manifest(pack)
        with Database(Path(scratch) / "pack.db").writing() as log:
            with pack.open(_LOG) as stream:
                lines = iter(partial(stream.readline, _LONGEST_LINE), b"")
                head = load_export(log, lines, f"{path}: {_LOG}", options)
            period = Period(log, *period_of(log, manifest.since, manifest.as_of))
            if period.last != head or not _described(period).items() <= dict(manifest).items():
                raise _altered(f"{_MANIFEST} does not describe {_LOG}")
            if checks.event is None and checks.since is None:
                checks = checks._replace(since=manifest.since, as_of=checks.as_of or manifest.as_of)
            result = verify(log, options, checks)
            views = _views(period)
            if manifest.engine != engine_digest():
                # Another version may spell the same terms with other fields.
                del views[_INPUTS]
                result.notices.append(f"{_INPUTS} is from another version, and was not made again.")
            for name, expected in views.items():
                _compare(pack, name, expected)
    return result, manifest


def _described(period: Period) -> dict[str, object]:
    last, standing = period.last, period.last.read_standing()
    book = {"bank": standing.bank, "currency": standing.currency}
    span = {"first_sequence": period.after + 1, "sequence": last.sequence}
    return {**book, **span, "hash": last.hash}


def _views(period: Period) -> dict[str, Iterator[bytes]]:
    return tables(period) | {_INPUTS: input_lines(period)}


def _hash(pack: ZipFile, name: str) -> str:
    digest = hashlib.sha256()
    with pack.open(name) as stream:
        while block := stream.read(1 << 20):
            digest.update(block)
    return digest.hexdigest()


@contextmanager
def _opened(path: Path) -> Iterator[ZipFile]:
    try:
        with ZipFile(path) as pack:
            yield pack
    except Refusal as failed:
        raise failed.at(str(path), None) from None
    except (BadZipFile, zlib.error, EOFError, NotImplementedError) as error:
        cause = f"This is not a whole evidence pack: {error or 'it ends early'}."
        remedy = "Name a file that xva audit export wrote. For a book, use --db."
        raise refused(str(path), cause, remedy) from None
    except OSError as error:
        cause = f"The file cannot be read: {error.strerror or error}."
        raise refused(str(path), cause, "Check its path.") from None


def _checked_manifest(pack: ZipFile) -> Manifest:
    names = pack.namelist()
    if _MANIFEST not in names:
        raise BadZipFile(f"it has no {_MANIFEST}")
    if any(member.flag_bits & 1 for member in pack.infolist()):
        raise BadZipFile("it is encrypted")
    with pack.open(_MANIFEST) as stream:
        text = stream.read(_LONGEST_MANIFEST)
    try:
        if _Label.model_validate_json(text).format > FORMAT:
            raise too_new("This pack")
        manifest = Manifest.model_validate_json(text)
    except ValidationError:
        raise _altered(f"{_MANIFEST} cannot be read") from None
    for name in sorted({*names, *manifest.files, _LOG} - {_MANIFEST}):
        if names.count(name) != 1:
            raise _altered(f"{name} is {'there twice' if name in names else 'missing'}")
        if name not in manifest.files:
            raise _altered(f"{name} is not in the manifest")
        if _hash(pack, name) != manifest.files[name]:
            raise _altered(f"{name} does not match its hash in the manifest")
    return manifest


def _compare(pack: ZipFile, name: str, expected: Iterable[bytes]) -> None:
    if name not in pack.namelist():
        raise _altered(f"{name} is missing")
    line = 1
    with pack.open(name) as stream:
        for part in expected:
            if stream.read(len(part)) != part:
                raise _altered(f"line {line} of {name} does not follow from the log")
            line += part.count(b"\n")
        if stream.read(1):
            raise _altered(f"line {line} of {name} is not in the log")


def _altered(fault: str) -> Refusal:
    return refused(None, f"The pack is not as it was exported: {fault}.", _AGAIN)
