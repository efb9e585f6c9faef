"""Kill writers, fill disks, restart the server and race, on scratch books.

The seed fixes the events and the aim of each fault. Where it lands is up to the scheduler.
"""

import argparse
import json
import os
import random
import tempfile
from collections import Counter
from contextlib import ExitStack
from functools import partial
from itertools import count

from tests.faults import scenarios
from tests.faults.trial import Trial
from tests.postgres import MISSING, Server, programs

_QUICK = {"kills": 8, "full_disk": 1, "restarts": 2, "race": 8, "crowd": 100}
_MOST_ON_ONE_BOOK = {"kills": 50, "full_disk": 1, "restarts": 10, "race": 100, "crowd": 100}


def run(database, seed, times):
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="xva-faults-"))
        os.environ["XVA_CACHE_DIR"] = f"{folder}/cache"
        faults = {name: getattr(scenarios, name) for name in times}
        if database == "postgres":
            # Left to this setting, the server would lose acknowledged events in a crash.
            server = stack.enter_context(Server("synchronous_commit=off"))
            books = (server.url(server.create()) for _ in count())
            for name in ("full_disk", "restarts"):
                faults[name] = partial(faults[name], server=server)
        else:
            books = (f"{folder}/{n}.db" for n in count())
            del faults["restarts"]
        for name, fault in faults.items():
            rng, counts, most = random.Random(f"{seed} {name}"), Counter(), _MOST_ON_ONE_BOOK[name]
            for done in range(0, times[name], most):
                counts += fault(Trial(next(books), rng), min(most, times[name] - done))
            if counts:
                line = {"database": database, "seed": seed, "fault": name}
                print(json.dumps(line | dict(sorted(counts.items()))), flush=True)


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.faults", description=__doc__)
    parser.add_argument("--database", choices=["sqlite", "postgres"], help="By default, both.")
    parser.add_argument("--seed", type=int, default=1)
    for name, times in _QUICK.items():
        option, what = f"--{name.replace('_', '-')}", getattr(scenarios, name).__doc__
        parser.add_argument(option, type=int, default=times, metavar="N", help=what)
    given = parser.parse_args()
    if given.database != "sqlite" and not programs():
        parser.error(f"{MISSING} To do without it, give --database sqlite.")
    for database in [given.database] if given.database else ["sqlite", "postgres"]:
        run(database, given.seed, {name: getattr(given, name) for name in _QUICK})


main()
