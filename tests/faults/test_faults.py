import json
import random
import subprocess
import sys
from pathlib import Path

import pytest

from tests import postgres
from tests.faults.trial import Trial
from tests.support import event


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "each"), [("sqlite", 100), ("postgres", 5)])
def test_the_book_survives_every_fault(kind, each):
    """In a process of its own, since forking one that has threads is not safe."""
    if kind == "postgres":
        postgres.require()
    command = [sys.executable, "-m", "tests.faults", "--database", kind, "--crowd", str(each)]
    run = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    done = {line["fault"]: line for line in map(json.loads, run.stdout.splitlines())}
    assert done.keys() - {"restarts"} == {"kills", "full_disk", "race", "crowd"}
    assert ("restarts" in done) == (kind == "postgres")
    assert done["crowd"]["acknowledged"] == 4 * each


@pytest.mark.parametrize(
    ("recorded", "answer", "finding"),
    [
        (0, ("acknowledged", {"a": "0" * 64}), "is lost"),
        (1, ("failed", "No answer."), "half there"),
        (2, ("refused",), "refused event is there"),
    ],
)
def test_the_harness_sees_what_it_looks_for(folder, db, recorded, answer, finding):
    trial = Trial(db, random.Random(1))
    call = [event("capital_raised", amount="1", id=name) for name in "ab"]
    trial.note("sent", call)
    for fields in call[:recorded]:
        trial.book.post(fields)
    trial.note(answer[0], call, *answer[1:])
    with pytest.raises(AssertionError, match=finding):
        trial.check()
