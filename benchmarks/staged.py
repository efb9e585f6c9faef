"""One valuation in a process of its own, timed by stage: python -m benchmarks.staged FILE..."""

import json
import sys
import time
from itertools import pairwise

from api.terminal import tune_process
from xva import value

if __name__ == "__main__":
    tune_process()
    starts = {"reading": time.perf_counter()}
    result = value(
        *sys.argv[1:], progress=lambda stage, *_: starts.setdefault(stage, time.perf_counter())
    )
    starts["end"] = time.perf_counter()
    stages = {stage: starts[following] - starts[stage] for stage, following in pairwise(starts)}
    error = result["standard_errors"]["kva"] / result["kva"]
    print(json.dumps({"stages": stages, "kva_error": error}))
