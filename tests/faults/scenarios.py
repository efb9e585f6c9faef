"""The faults. Each does its harm a number of times, checks the book and returns its counts."""

import resource
import time
from collections import Counter
from functools import partial

from tests.faults.writers import Phase, Writer, finish

_RACERS = 4
_SERVER_FILE_BYTES = 2**20
"""That of one segment of its write-ahead log, which it cannot do without."""


def _work(desk, calls, unanswered=None):
    """As a client should after a fault, it first repeats the call that had no answer."""
    for call in filter(None, [unanswered]):
        assert (fault := desk.post(call)) is None, fault
    for _ in range(calls):
        assert (fault := desk.post(desk.draw())) is None, fault


def kills(trial, times):
    """SIGKILL, at a random moment within a random phase of a random call."""
    counts, rng = Counter(), trial.random
    for done in range(1, times + 1):
        writer = Writer(trial, partial(_work, calls=10**6, unanswered=trial.unanswered))
        phase = rng.choice(list(Phase))
        for _ in range(rng.randint(1, 2)):
            writer.until("entered", phase)
        time.sleep(rng.uniform(0, min(Writer.seconds[phase], 0.1)))
        counts[f"killed {writer.kill().name.lower()}"] += 1
        # Most writers are the first to open the book after a kill, and so have to recover it.
        if done % 10 == 0:
            trial.catch_up()
    finish([Writer(trial, partial(_work, calls=1, unanswered=trial.unanswered))])
    return counts + Counter(kills=times) + trial.check()


def full_disk(trial, times, server=None):
    """The kernel refuses to let the writer's files, or the server's, grow past a limit."""

    def fill(desk, limit):
        if not server:
            resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
        for _ in range(1000):
            # A long name that does not compress fills the files in a few calls.
            if desk.post(desk.draw(), by=trial.random.randbytes(limit // 16).hex()):
                return
        raise AssertionError("The disk never filled.")

    for _ in range(times):
        limit = _SERVER_FILE_BYTES if server else trial.random.randrange(2**15, 2**18)
        if server:
            server.stop()
            server.start(largest_file=limit)
        finish([Writer(trial, partial(fill, limit=limit))])
        assert "room" in trial.faults[-1], trial.faults[-1]
        if server:
            server.stop(crash=True)
            server.start()
        trial.check()
        finish([Writer(trial, partial(_work, calls=1, unanswered=trial.unanswered))])
    return Counter({"full disks": times}) + trial.check()


def restarts(trial, times, server):
    """The server crashes or is shut down under a writer, which carries on with the same Book."""

    def persist(desk):
        while True:
            call = desk.draw()
            while desk.post(call):
                time.sleep(0.05)

    writer, rng = Writer(trial, persist), trial.random
    for done in range(times):
        writer.until("acknowledged")
        phase = rng.choice(list(Phase))
        writer.until("entered", phase)
        time.sleep(rng.uniform(0, min(Writer.seconds[phase], 0.1)))
        server.stop(crash=done % 3 != 1)
        writer.until("failed")
        server.start()
    writer.until("acknowledged")
    writer.kill()
    unknown = sum("during the commit" in fault for fault in trial.faults)
    return Counter({"restarts": times, "commits in doubt": unknown}) + trial.check()


def race(trial, times):
    """Four processes post, close and reverse, with that many calls each."""
    finish([Writer(trial, partial(_work, calls=times)) for _ in range(_RACERS)])
    return Counter(calls=_RACERS * times) + trial.check()


def crowd(trial, times):
    """Four processes post that many events each, and none may be turned away."""

    def post(desk):
        for _ in range(times):
            assert (fault := desk.post([desk.capital()])) is None, fault

    finish([Writer(trial, post) for _ in range(_RACERS)])
    counts = trial.check()
    assert counts["acknowledged"] == _RACERS * times
    return counts
