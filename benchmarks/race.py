"""The same book through ORE, in its fastest set-up: AMC on a graph, a process for each client."""

import json
import subprocess
import time
from pathlib import Path

from benchmarks.books import TODAY, Book, write_table

_FACTORS = {"rate:EUR": "IR:EUR", "rate:USD": "IR:USD", "fx:USD": "FX:USDEUR"}
_COLUMNS = "netting_set", "currency", "notional", "direction", "fixed_rate", "start", "maturity"


def run_ore(python: str, book: Book, paths: int, grid: str) -> tuple[float, float]:
    """The seconds that it takes, and its CVA."""
    market, model = book.market, book.model
    credit = {
        n: {"hazard": c["hazard_rate"], "recovery": c["recovery"]}
        for n, c in market["credit"].items()
    }
    bank = credit.pop("BANK")
    shared = {
        "as_of": TODAY,
        "base": "EUR",
        "rates": {
            c: {
                "zero": market["curves"][c]["zero_rate"],
                "a": m["mean_reversion"],
                "sigma": m["volatility"],
            }
            for c, m in model["rates"].items()
        },
        "fx": {
            c: {"spot": s, "vol": model["fx"][c]["volatility"]} for c, s in market["fx"].items()
        },
        "correlations": [
            [*map(_FACTORS.get, c["between"]), c["value"]] for c in model["correlations"]
        ],
        "bank": bank | {"funding_spread": bank["hazard"] * (1 - bank["recovery"])},
    }
    commands = []
    for client, own in credit.items():
        name = f"{client}-1"
        deals, quotes = book.folder / f"{name}.csv", book.folder / f"{name}.json"
        theirs = (deal for deal in book.deals if deal["netting_set"] == name)
        write_table(deals, [{"deal_id": d["deal"]} | {k: d[k] for k in _COLUMNS} for d in theirs])
        quotes.write_text(json.dumps(shared | {"counterparties": {name: own}}), encoding="utf-8")
        driver = Path(__file__).with_name("ore_peer.py")
        commands.append([python, driver, deals, quotes, "--paths", str(paths), "--grid", grid])
    began = time.perf_counter()
    jobs = [subprocess.Popen(command, stdout=subprocess.PIPE) for command in commands]
    sets = [s for job in jobs for s in json.loads(job.communicate()[0])["netting_sets"].values()]
    return time.perf_counter() - began, sum(figures["cva"] for figures in sets)
