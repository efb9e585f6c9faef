"""The recipes in the page on the architecture, applied to a copy of the source."""

import json
import math
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.test_docs import BLOCK, ROOT

REGISTERED = {
    "engine/products/__init__.py": (
        "Product = Annotated[",
        "from engine.products.payment import Payment\nProduct = Annotated[Payment |",
    ),
    "ledger/events/__init__.py": (
        "for kind in (",
        "for kind in (__import__('ledger.events.fee_paid', fromlist=['']).FeePaid,",
    ),
    "reports/__init__.py": ("REPORTS = {", "REPORTS = {'cash': 'Cash',"),
}
EVENTS = [
    {"type": "book_opened", "bank": "B", "currency": "EUR", "capital": "1000"}
    | {"hurdle_rate": 0.1, "es_level": 0.975},
    {"type": "market_observed", "curves": {"EUR": {"zero_rate": 0.02}}}
    | {"credit": {name: {"hazard_rate": 0, "recovery": 0.4} for name in "AB"}},
    {"type": "model_set", "paths": 256, "rates": {"EUR": {"mean_reversion": 0, "volatility": 0}}},
    {"type": "netting_set_opened", "netting_set": "A-1", "counterparty": "A"},
    {"type": "fee_paid", "amount": "25"},
]


@pytest.mark.slow
def test_a_product_an_event_and_a_report_each_take_a_file_and_a_registration(tmp_path):
    source = tmp_path / "source"
    for package in ("api", "engine", "ledger", "migrations", "reports"):
        shutil.copytree(ROOT / package, source / package)
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    for _, title, text in BLOCK.findall(page):
        (source / title).write_text(text, encoding="utf-8")
    for name, (old, new) in REGISTERED.items():
        text = (source / name).read_text(encoding="utf-8")
        (source / name).write_text(text.replace(old, new, 1), encoding="utf-8")

    def xva(*args):
        command = [sys.executable, "-c", "from api.cli import main; main()", *args, "--json"]
        env = os.environ | {"PYTHONPATH": str(source), "XVA_DB": "xva.db"}
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    lines = (json.dumps(event | {"date": "2026-01-05"}) for event in EVENTS)
    Path(tmp_path, "opening.jsonl").write_text("\n".join(lines))
    xva("post", "opening.jsonl")
    assert xva("report", "cash")["cash"] == "975.00"

    Path(tmp_path, "deals.csv").write_text(
        "date,deal,netting_set,kind,currency,amount,maturity\n"
        "2026-01-05,P1,A-1,payment,EUR,500,2027-01-05\n"
    )
    xva("post", "deals.csv")
    assert xva("balances")["cm"] == f"{500 * math.exp(-0.02):.2f}"
    assert xva("verify")["sequence"] == 6
