"""The first quarter of a sample bank, posted from files that the user can keep."""

import json
import shutil
from decimal import ROUND_DOWN, Decimal
from pathlib import Path

from api.book import Book
from api.folders import new_folder
from engine.options import Progress
from reports.documents import Document

_SAMPLE = Path(__file__).parent / "sample"
_DIVIDEND_DAY = "2026-03-31"


def run_demo(folder: Path | None, progress: Progress | None) -> Document:
    folder = new_folder(folder, "xva-demo")
    files = [Path(shutil.copyfile(path, folder / path.name)) for path in sorted(_SAMPLE.iterdir())]
    book = Book(folder / "book.db", progress=progress)
    records = book.post(*files)["records"]

    # The sample bank's policy is to pay out half of what it may, in whole thousands.
    amount = (records[-1]["distributable"] / 2).quantize(Decimal("1e3"), ROUND_DOWN)
    events = [
        {
            "id": "dividend-1",
            "date": _DIVIDEND_DAY,
            "type": "dividend_paid",
            "amount": f"{amount:f}",
        },
        {"id": f"close-{_DIVIDEND_DAY}", "date": _DIVIDEND_DAY, "type": "day_closed"},
    ]
    payout = folder / f"{len(files) + 1}-dividend.jsonl"
    payout.write_text("".join(json.dumps(event) + "\n" for event in events), encoding="utf-8")
    records += book.post(payout)["records"]
    balances = book.balances()
    management = book.report("management", out=folder / "management.html")
    return {
        "folder": str(folder),
        "db": str(folder / "book.db"),
        "currency": balances["currency"],
        "records": records,
        "balances": balances,
        "management": management,
        "path": management["path"],
        "notices": balances["notices"],
    }
