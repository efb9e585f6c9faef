"""Which Windows code page a file is in, when all those that make words of it agree.

A statistical detector always names a winner, and is often wrong on a table with a few accented
names. A misread name would stay in the book for good.
"""

import re
import unicodedata
from itertools import islice, pairwise

from api.files.cells import quoted
from engine.errors import Problem, Refusal

_PAGES = (1252, 1250, 1254, 1257, 1251, 1253, 1255, 1256, 932, 936, 949, 950, 874)
# No page uses a byte below @ as part of a longer character.
_WORD = re.compile(rb"[@-\xff]+")
_MOST_WORDS = 2000
_MOST_OFFERED = 4
_MOST_ACCENTS_IN_A_ROW = 3
_IDEOGRAPHIC = ("CJK", "HIRAGANA", "KATAKANA", "KATAKANA-HIRAGANA", "HANGUL", "IDEOGRAPHIC")
_MAY_TOUCH_A_WORD = "\xa0‘’‚“”„«»–—…®™€·、。・（）\u3000"


def recognised(data: bytes, name: str, notices: list[str]) -> str | None:
    """None if no page fits. Refuses if two fit and differ."""
    found = (match[0] for match in _WORD.finditer(data) if not match[0].isascii())
    words = list(dict.fromkeys(islice(found, _MOST_WORDS)))
    if any(len(word) > 2 and _decoded([word], "utf-8") for word in words):
        return None  # UTF-8 with a stray byte.
    pages = [f"cp{number}" for number in _PAGES]
    fitting = [p for p in pages if (text := _decoded(words, p)) and _is_writing(text)]
    # The words were a sample; the pages must agree on the whole file.
    readings: dict[str, str] = {}
    for page in fitting:
        if whole := _decoded([data], page):
            readings.setdefault(whole[0], page)
    if len(readings) > 1:
        raise _ambiguous(name, readings)
    for page in readings.values():
        word = quoted(words[0].decode(page))
        notices.append(f"It is not Unicode, and was read as {page}, which gives {word}.")
        return page
    return None


def _ambiguous(name: str, readings: dict[str, str]) -> Refusal:
    texts = [re.split(r"\r\n?|\n", text) for text in islice(readings, _MOST_OFFERED)]
    rows = enumerate(zip(*texts, strict=False), start=1)
    line, row = next((line, row) for line, row in rows if len(set(row)) > 1)
    cells = zip(*(re.split(r'[,;\t"]', text) for text in row), strict=False)
    words = next((cell for cell in cells if len(set(cell)) > 1), row)
    pages = list(readings.values())
    offered = " or ".join(f"{quoted(w)} ({page})" for w, page in zip(words, pages, strict=False))
    return Refusal(
        Problem(
            source=name,
            line=line,
            cause=f"The file is not Unicode, and this line may hold {offered}.",
            remedy=f"Say which, as in --encoding {pages[0]}, or save the file as UTF-8.",
        )
    )


def _decoded(words: list[bytes], encoding: str) -> list[str] | None:
    try:
        return [word.decode(encoding) for word in words]
    except UnicodeDecodeError:
        return None


def _script(letter: str) -> str:
    script = unicodedata.name(letter, "").partition(" ")[0]
    return "CJK" if script in _IDEOGRAPHIC else script


def _is_writing(words: list[str]) -> bool:
    foreign = (
        sum(letter.isalpha() and _script(letter) != "LATIN" for letter in word) for word in words
    )
    # One letter of another script, and never two together, is a sign such as € misread.
    return max(foreign) != 1 and all(map(_is_word, words))


def _is_word(word: str) -> bool:
    if any(unicodedata.category(c) in ("Cc", "Co", "Cn") for c in word):
        return False
    accents = 0
    for letter in word:
        accents = accents + 1 if not letter.isascii() and _script(letter) == "LATIN" else 0
        if accents > _MOST_ACCENTS_IN_A_ROW:
            return False
    return all(_may_follow(*pair) for pair in pairwise(word) if not "".join(pair).isascii())


def _may_follow(first: str, second: str) -> bool:
    marks = [c for c in (first, second) if unicodedata.category(c)[0] not in "LM"]
    if marks:
        return all(mark.isascii() or mark in _MAY_TOUCH_A_WORD for mark in marks)
    return _script(first) == _script(second) and not (first.islower() and second.isupper())
