"""The examples in the manual are run, page by page, in the order in which they appear.

A block with a title is a file. In `sh`, each xva command must succeed. In `console`, the command
must print the lines below it.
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
from ledger.validation import field_names

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.M | re.S)


@pytest.mark.parametrize(
    "page",
    ["README.md", "docs/accounts.md", "docs/command-line.md", "docs/events.md", "docs/reports.md"],
)
def test_examples(xva, write, page):
    shutil.copytree(ROOT / "api" / "sample", "xva-demo")
    blocks = BLOCK.findall((ROOT / page).read_text(encoding="utf-8"))
    assert blocks
    for language, title, text in blocks:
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


def test_every_term_of_a_product_or_csa_is_documented():
    page = (ROOT / "docs" / "events.md").read_text(encoding="utf-8")
    assert [term for term in field_names(tuple[Product, Csa]) if f"`{term}`" not in page] == []
