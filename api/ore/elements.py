"""XML whose elements know whether they have been read, so that none is passed over unseen."""

import io
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TypeVar
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler
from xml.sax.xmlreader import AttributesImpl, InputSource

from defusedxml import DefusedXmlException
from defusedxml.expatreader import create_parser

from api.files.limits import MOST_LEVELS, check_count, refusal
from engine.errors import Problem, Refusal

_Value = TypeVar("_Value")
MOST_ELEMENTS = 8_000_000


class Unsupported(Exception):
    """Why a trade or a netting set cannot be carried over, as a sentence."""


@dataclass(slots=True)
class Element:
    tag: str
    line: int
    attributes: Mapping[str, str]
    text: str = ""
    children: list["Element"] = field(default_factory=list)
    is_read: bool = False

    @property
    def is_empty(self) -> bool:
        return not self.text and all(child.is_empty for child in self.children)

    def below(self, tag: str) -> Iterator["Element"]:
        """At any depth. They do not count as read."""
        for child in self.children:
            if child.tag == tag and not child.is_empty:
                yield child
            yield from child.below(tag)

    def all(self, tag: str) -> list["Element"]:
        """ORE takes an empty element for an absent one."""
        found = [child for child in self.children if child.tag == tag and not child.is_empty]
        for child in found:
            child.is_read = True
        return found

    def find(self, tag: str) -> "Element | None":
        found = self.all(tag)
        if len(found) > 1:
            raise Unsupported(f"{self.tag} has more than one {tag}.")
        return found[0] if found else None

    def child(self, tag: str) -> "Element":
        if found := self.find(tag):
            return found
        raise Unsupported(f"{self.tag} has no {tag}.")

    def value(self, read: Callable[[str], _Value]) -> _Value:
        """`read` raises a ValueError that completes the sentence, as in "is not a date"."""
        if self.children or self.attributes:
            extra = self.children[0].tag if self.children else next(iter(self.attributes))
            raise Unsupported(f"{self.tag} with {extra} is not supported.")
        try:
            return read(self.text)
        except ValueError as error:
            raise Unsupported(f"{self.tag} {self.text[:60]!r} {error}.") from None

    def get(self, tag: str, read: Callable[[str], _Value]) -> _Value:
        return self.child(tag).value(read)

    def optional(self, tag: str, read: Callable[[str], _Value]) -> _Value | None:
        return found.value(read) if (found := self.find(tag)) else None

    def listed(self, outer: str, inner: str, read: Callable[[str], _Value]) -> list[_Value]:
        return (
            [item.value(read) for item in group.all(inner)] if (group := self.find(outer)) else []
        )

    def only(self, tag: str, read: Callable[[str], _Value], *supported: _Value) -> None:
        """An element that may be absent, or else must have one of these values."""
        if (found := self.find(tag)) and found.value(read) not in supported:
            raise Unsupported(f"{tag} {found.text[:60]!r} is not supported.")

    def ignore(self, *tags: str) -> None:
        """For elements that move no cash."""
        self.children = [child for child in self.children if child.tag not in tags]

    def require_all_read(self) -> None:
        if unread := list(dict.fromkeys(self._unread())):
            verb = "is" if len(unread) == 1 else "are"
            raise Unsupported(f"{', '.join(unread[:5])} {verb} not supported.")

    def _unread(self) -> Iterator[str]:
        for child in self.children:
            if child.is_read:
                yield from child._unread()
            elif not child.is_empty:
                yield f"{self.tag}/{child.tag}"


class _OtherDocument(Exception):
    pass


class _Builder(ContentHandler):
    def __init__(self, roots: tuple[str, ...], line: Callable[[], int]) -> None:
        super().__init__()
        self._roots, self._line, self._count = roots, line, 0
        self._texts: list[list[str]] = [[]]
        self.open = [Element("", 0, {})]

    def startElement(self, name: str, attrs: AttributesImpl) -> None:  # noqa: N802
        tag = name.rpartition(":")[2]
        if not self._count and tag not in self._roots:
            raise _OtherDocument
        self._count += 1
        check_count(self._count, MOST_ELEMENTS, "elements")
        check_count(len(self.open), MOST_LEVELS, "levels of elements", "Check that it is ORE's.")
        element = Element(tag, self._line(), dict(attrs.items()))
        self.open[-1].children.append(element)
        self.open.append(element)
        self._texts.append([])

    def characters(self, content: str) -> None:
        self._texts[-1].append(content)

    def endElement(self, name: str) -> None:  # noqa: N802
        self.open.pop().text = "".join(self._texts.pop()).strip()


def parse(text: str, roots: tuple[str, ...]) -> Element | None:
    """None for a document with another root."""
    parser, source = create_parser(forbid_dtd=True), InputSource()
    document = text.lstrip()
    skipped = text.count("\n", 0, len(text) - len(document))
    builder = _Builder(roots, lambda: parser.getLineNumber() + skipped)
    parser.setContentHandler(builder)
    source.setCharacterStream(io.StringIO(document))
    try:
        parser.parse(source)
    except _OtherDocument:
        return None
    except DefusedXmlException:
        cause = "The file has a DOCTYPE, whose entities could expand or read other files."
        raise refusal(cause, "Remove it: ORE's files need none.") from None
    except SAXParseException as error:
        cause = f"This is not well-formed XML ({error.getMessage()})."
        line = (error.getLineNumber() or 1) + skipped
        raise Refusal(Problem(line=line, cause=cause, remedy="Correct it.")) from None
    return builder.open[0].children[0]
