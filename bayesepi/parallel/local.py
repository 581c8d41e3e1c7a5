"""Tasks on this machine, in child processes that are reached through pipes.

A local Dask cluster would listen on ports, where any account of a shared machine could run code.
"""

import uuid
from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait

from bayesepi.parallel.child_processes import POLL_SECONDS, end_batch, run_apart
from bayesepi.parallel.tasks import Failure, TaskName


def run_locally(
    workers: int,
    payloads: Mapping[TaskName, bytes],
    timeout: float | None,
    finish: Callable[[TaskName, bytes | Failure], None],
    stop_if_interrupted: Callable[[], None],
) -> None:
    """Call `finish` with each outcome as it arrives. The threads only watch over the processes that do the work."""
    batch = uuid.uuid4().hex
    with ThreadPoolExecutor(workers, "bayesepi") as pool:
        try:
            names = {pool.submit(run_apart, batch, payload, timeout): name for name, payload in payloads.items()}
            while names:
                stop_if_interrupted()
                for future in wait(names, POLL_SECONDS, FIRST_COMPLETED).done:
                    finish(names.pop(future), future.result())
        finally:
            end_batch(batch)  # this frees the threads, for which the pool waits
