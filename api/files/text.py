"""A file's text, however it was saved. An encoding that the file does not mark is not guessed."""

import codecs
from pathlib import Path

from api.files.source import Upload
from engine.errors import Problem, Refusal

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_text(path: Path | Upload, name: str) -> str:
    """With no byte-order mark, and with every line ending as a line feed."""
    try:
        data = path.content if isinstance(path, Upload) else path.read_bytes()
    except OSError as error:
        cause = f"The file cannot be read: {error.strerror}."
        raise Refusal(Problem(cause=cause, remedy="Check its path.")) from None
    if data.startswith(_WORKBOOKS):
        raise Refusal(
            Problem(cause="This is a workbook or an archive.", remedy="Save it as CSV UTF-8.")
        )
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, errors="replace").count("\n") + 1
        cause = f"This line is not {encoding.upper()} text."
        raise Refusal(
            Problem(source=name, line=line, cause=cause, remedy="Save the file as UTF-8.")
        ) from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Both formats begin with an ASCII character, which in UTF-16 has a zero byte.
    if b"\0" in data[:2]:
        return "utf-16-le" if data[0] else "utf-16-be"
    return "utf-8"
