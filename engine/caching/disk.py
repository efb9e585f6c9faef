"""Cache entries as files. Whatever goes wrong with one, it is only a miss."""

import contextlib
import json
import os
import time
import uuid
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xxhash
from numpy.typing import NDArray

_SUFFIX, _PARTIAL = ".xva-cache", ".xva-partial"
_LEAST_BYTES = 1 << 20  # Each file counts as at least this, which bounds their number.
_ABANDONED_SECONDS = 3600
_LENGTH, _CHECKSUM = 8, 16


class Entry(NamedTuple):
    facts: Any
    """Anything that JSON holds."""
    arrays: dict[str, Any]


class Folder:
    """A file is a header's length, the header, a checksum of it with the key, and the arrays."""

    def __init__(self, path: Path, limit: int) -> None:
        self.path, self.limit = path, limit

    def read(self, key: str) -> Entry | None:
        file = self.path / (key + _SUFFIX)
        try:
            with file.open("rb") as stream:
                size, length = os.fstat(stream.fileno()).st_size, stream.read(_LENGTH)
                header = stream.read(min(int.from_bytes(length, "little"), size))
                if xxhash.xxh3_128_digest(key.encode() + header) != stream.read(_CHECKSUM):
                    return None
                facts, layouts = json.loads(header)
                arrays = {}
                for name, (dtype, shape, checksum) in layouts.items():
                    arrays[name] = array = np.empty(shape, dtype)
                    whole = stream.readinto(_bytes(array)) == array.nbytes
                    if not whole or xxhash.xxh3_128_hexdigest(_bytes(array)) != checksum:
                        return None
        except OSError:
            return None
        with contextlib.suppress(OSError):
            os.utime(file)
        return Entry(facts, arrays)

    def write(self, key: str, entry: Entry) -> None:
        arrays = {name: np.ascontiguousarray(array) for name, array in entry.arrays.items()}
        layouts = {
            name: (array.dtype.str, array.shape, xxhash.xxh3_128_hexdigest(_bytes(array)))
            for name, array in arrays.items()
        }
        header = json.dumps([entry.facts, layouts]).encode()
        size = _LENGTH + len(header) + _CHECKSUM + sum(array.nbytes for array in arrays.values())
        if max(size, _LEAST_BYTES) > self.limit // 4:
            return
        partial = self.path / (uuid.uuid4().hex + _PARTIAL)
        try:
            # Entries show what clients owe, so only their owner may read them.
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._make_room(size)
            partial.touch(mode=0o600)
            with partial.open("wb") as stream:
                stream.write(len(header).to_bytes(_LENGTH, "little") + header)
                stream.write(xxhash.xxh3_128_digest(key.encode() + header))
                for array in arrays.values():
                    stream.write(_bytes(array))
            partial.replace(self.path / (key + _SUFFIX))
        except OSError:
            with contextlib.suppress(OSError):
                partial.unlink()

    def _make_room(self, size: int) -> None:
        """Delete the entries that were used longest ago, and what a killed writer left."""
        files = []
        for file in self.path.iterdir():
            with contextlib.suppress(FileNotFoundError):  # Another process may be doing the same.
                status = file.stat()
                if file.suffix == _SUFFIX:
                    files.append((status.st_mtime_ns, max(status.st_size, _LEAST_BYTES), file))
                elif file.suffix == _PARTIAL and status.st_mtime < time.time() - _ABANDONED_SECONDS:
                    file.unlink()
        held = max(size, _LEAST_BYTES)
        for _, taken, file in sorted(files, reverse=True):
            held += taken
            if held > self.limit:
                file.unlink(missing_ok=True)


def _bytes(array: NDArray[Any]) -> memoryview:
    return array.reshape(-1).view(np.uint8).data
