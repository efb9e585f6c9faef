import threading

import pytest

from api.pages import background
from api.pages.background import Background, StillWorking


def test_slow_work_goes_on_and_is_done_once(monkeypatch):
    monkeypatch.setattr(background, "_PATIENCE_SECONDS", 0)
    kept, go, runs = Background(), threading.Event(), []

    def work():
        runs.append(go.wait(30))
        return {"answer": 42}

    for _ in range(2):
        with pytest.raises(StillWorking):
            kept.result("view", work)
    go.set()
    assert kept.result("view", work, patient=True) == kept.result("view", work) == {"answer": 42}
    assert runs == [True]


def test_a_failure_is_not_kept():
    kept = Background()
    with pytest.raises(ZeroDivisionError):
        kept.result("view", lambda: 1 / 0, patient=True)
    assert kept.result("view", dict, patient=True) == {}
