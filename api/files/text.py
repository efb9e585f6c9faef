"""A file's text, however it was saved."""

import codecs

from api.files import code_pages
from api.files.limits import LONGEST_LINE, MOST_ROWS, check_count
from engine.errors import Problem, Refusal

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_FOR_FILES = ("idna", "punycode", "unicode-escape", "raw-unicode-escape", "undefined")


def is_encoding(name: str) -> bool:
    try:
        b"a".decode(name, errors="replace")
        return codecs.lookup(name).name not in _NOT_FOR_FILES
    except (LookupError, ValueError):
        return False


def read_text(data: bytes, name: str, encoding: str | None, notices: list[str]) -> str:
    """With no byte-order mark, and Unix line ends. `encoding` is for text that is not Unicode."""
    text = _unix(_decoded(data, name, encoding, notices)).lstrip("\ufeff").removesuffix("\x1a")
    if (zero := text.find("\0")) >= 0:
        cause = "The file holds a zero byte, so it is neither text nor a workbook."
        problem = Problem(cause=cause, remedy="Save it as CSV or xlsx.")
        raise Refusal(problem).at(name, text.count("\n", 0, zero) + 1)
    return text


def read_lines(data: bytes, name: str, encoding: str | None, notices: list[str]) -> list[str]:
    text = read_text(data, name, encoding, notices).removesuffix("\n")
    check_count(text.count("\n") + 1, MOST_ROWS, "lines")
    lines = text.split("\n")
    check_count(max(map(len, lines)), LONGEST_LINE, "characters on one line")
    return lines


def _decoded(data: bytes, name: str, given: str | None, notices: list[str]) -> str:
    if marked := _marked(data):
        return _strictly(data, name, marked, "Type it again, and save the file as UTF-8.")
    try:
        return data.decode()
    except UnicodeDecodeError:
        if given:
            return _strictly(data, name, given, "Name the file's own encoding with --encoding.")
    if b"\0" in data:
        return data.decode(errors="replace")  # To be refused for that byte.
    page = code_pages.recognised(data, name, notices)
    remedy = "Save the file as UTF-8, or name its encoding with --encoding."
    return _strictly(data, name, page or "utf-8", remedy)


def _strictly(data: bytes, name: str, encoding: str, remedy: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = _unix(data[: error.start].decode(encoding, errors="replace")).count("\n") + 1
        cause = f"This line is not {encoding.upper()} text."
        raise Refusal(Problem(source=name, line=line, cause=cause, remedy=remedy)) from None


def _marked(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Most files begin with an ASCII character, which in UTF-16 has a zero byte.
    if data[:2].count(0) == 1:
        return "utf-16-le" if data[0] else "utf-16-be"
    return None


def _unix(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")
