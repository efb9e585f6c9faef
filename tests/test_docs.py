"""The examples in the manual are run, page by page, in the order in which they appear.

A block with a title is a file. In `sh`, each xva command must succeed. In `console`, the command
must print the lines below it. A `text` block is no example.
"""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from typer.testing import CliRunner

from api.cli import app
from engine.csa import Csa
from engine.products import Product
from ledger.events import EVENT_TYPES
from ledger.validation import models_in

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.M | re.S)


def examples(page):
    blocks = BLOCK.findall((ROOT / page).read_text(encoding="utf-8"))
    return [(language, title, text) for language, title, text in blocks if language != "text"]


PAGES = [
    page.relative_to(ROOT).as_posix()
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if examples(page)
]


@pytest.mark.parametrize("page", PAGES)
def test_examples(xva, write, page):
    shutil.copytree(ROOT / "api" / "sample", "xva-demo")
    for language, title, text in examples(page):
        if title:
            write(title, text)
        elif language == "python":
            exec(text, {})
        elif language == "sh":
            for line in text.splitlines():
                if line.startswith("xva "):
                    xva(*shlex.split(line, comments=True)[1:])
        else:
            assert language == "console"
            command, *expected = text.splitlines()
            printed = CliRunner().invoke(app, shlex.split(command.removeprefix("$ xva "))).output
            assert [line for line in expected if line not in printed] == []


@pytest.mark.parametrize("name", EVENT_TYPES)
def test_every_event_and_field_is_documented(name):
    page = (ROOT / "docs" / "events.md").read_text(encoding="utf-8")
    assert [
        word for word in (name, *EVENT_TYPES[name].model_fields) if f"`{word}`" not in page
    ] == []


@pytest.mark.parametrize(("terms", "name"), [(Product, "products"), (Csa, "events")])
def test_every_term_of_a_product_or_csa_is_documented(terms, name):
    page = (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8")
    fields = {field for model in models_in(terms) for field in model.model_fields}
    assert [term for term in fields if f"`{term}`" not in page] == []
