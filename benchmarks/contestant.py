"""What every contestant's script shares: its arguments, its clock and its answer."""

import json
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np


def microseconds(call: Callable[[], Any], calls_in_each: int = 1, seconds: float = 1.0) -> float:
    """The median of five batches, after one call to compile."""
    call()
    timings = []
    for _ in range(5):
        start, count = time.perf_counter(), 0
        while (elapsed := time.perf_counter() - start) < seconds / 5:
            call()
            count += calls_in_each
        timings.append(1e6 * elapsed / count)
    return float(np.median(timings))


def run(measure: Callable[[str, str, str, int], tuple[dict[str, float], dict[str, Any]]]) -> None:
    """Arguments: variant, case, task (`sample`, `setup` or `gradient`), seed, and the stem of the files to write."""
    variant, case, task, seed, stem = sys.argv[1:]
    figures, draws = measure(variant, case, task, int(seed))
    figures.setdefault("peak_mb", peak_megabytes())
    Path(f"{stem}.json").write_text(json.dumps(figures))
    np.savez(f"{stem}.npz", **draws)


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
