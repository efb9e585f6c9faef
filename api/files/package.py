"""The zip of XML parts that is an xlsx file, read as a stream and within limits."""

import io
import posixpath
import zipfile
import zlib
from collections.abc import Callable, Iterator
from xml.parsers import expat

from api.files.limits import MEBIBYTE, MOST_LEVELS, MOST_UNPACKED_BYTES, check_count, refusal
from engine.errors import Refusal

Attributes = dict[str, str]
_MOST_PARTS = 10_000
_MOST_ELEMENTS = 500_000
_CHUNK = MEBIBYTE // 4
_LONGEST_ELEMENT = 8 * MEBIBYTE
# All that zipfile, expat and our own handlers raise at bytes which are not what they claim.
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, expat.ExpatError),
    *(EOFError, OSError, RuntimeError, LookupError, ValueError, OverflowError),
)


def damaged() -> Refusal:
    return refusal(
        "This is not an xlsx workbook, or it is damaged.", "Open it, and save it as xlsx or CSV."
    )


class Package:
    def __init__(self, data: bytes) -> None:
        check_count(data.count(b"PK\x01\x02"), _MOST_PARTS, "parts", "Save the table alone.")
        try:
            self._zip = zipfile.ZipFile(io.BytesIO(data))
        except _DAMAGE:
            raise damaged() from None
        parts = self._zip.infolist()
        # zipfile stops at the size that a part declares, but only for these two methods.
        if any(p.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for p in parts):
            raise damaged()
        unpacked = -(-sum(part.file_size for part in parts) // MEBIBYTE)
        check_count(unpacked, MOST_UNPACKED_BYTES // MEBIBYTE, "MiB when it is unpacked")
        self._parts = {part.filename.replace("\\", "/").lower(): part for part in parts}

    def links(self, part: str) -> dict[str, tuple[str, str]]:
        """By id, the type and the name of each part to which this one refers."""
        folder, name = posixpath.split(part)
        links = {}
        for _, tag, link in self.elements(posixpath.join(folder, "_rels", f"{name}.rels")):
            if tag == "Relationship":
                target = posixpath.normpath(posixpath.join("/", folder, link.get("Target", "")))
                kind = link.get("Type", "").rpartition("/")[2]
                links[link.get("Id", "")] = kind, target.lstrip("/")
        return links

    def elements(self, part: str) -> list[tuple[str, str, Attributes]]:
        """Of a small part: each one's parent, tag and attributes."""
        found: list[tuple[str, str, Attributes]] = []
        parents = [""]

        def start(tag: str, attributes: Attributes) -> None:
            found.append((parents[-1], tag, {_local(k): v for k, v in attributes.items()}))
            parents.append(tag)

        for _ in self.walk(part, start, lambda tag, text: parents.pop()):
            check_count(len(found), _MOST_ELEMENTS, "styles or names", "Save the table alone.")
        return found

    def walk(
        self,
        part: str,
        start: Callable[[str, Attributes], object],
        end: Callable[[str, str], object],
    ) -> Iterator[None]:
        """Call `start` and `end`, with its text, for each element. It pauses now and then."""
        parser = expat.ParserCreate()
        texts: list[str] = []
        depth = fed = last_end = 0

        def opened(tag: str, attributes: Attributes) -> None:
            nonlocal depth
            depth += 1
            if depth > MOST_LEVELS:
                raise damaged()
            texts.clear()
            start(_local(tag) if ":" in tag else tag, attributes)

        def closed(tag: str) -> None:
            nonlocal depth, last_end
            depth, last_end = depth - 1, fed
            end(_local(tag) if ":" in tag else tag, "".join(texts))
            texts.clear()

        def doctype(*_: object) -> None:
            raise damaged()  # No workbook has one, and its entities could expand without end.

        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = opened, closed
        parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = texts.append, doctype
        try:
            with self._zip.open(self._parts[part.lower()]) as stream:
                while chunk := stream.read(_CHUNK):
                    fed += len(chunk)
                    if fed - last_end > _LONGEST_ELEMENT:
                        raise damaged()
                    parser.Parse(chunk)
                    yield
            parser.Parse(b"", True)
        except _DAMAGE:
            raise damaged() from None
        yield


def _local(name: str) -> str:
    return name.rpartition(":")[2]
