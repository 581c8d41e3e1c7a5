"""Tasks on a Dask cluster that the user runs."""

import contextlib
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError

from distributed import Client, KilledWorker, as_completed

from bayesepi.parallel.child_processes import POLL_SECONDS, end_batch, run_apart
from bayesepi.parallel.tasks import Failure, TaskName, failure
from bayesepi.util.errors import BayesEpiError, BayesEpiWarning


@contextlib.contextmanager
def connect(scheduler: object) -> Iterator[Client]:
    """A client. One that is made here is closed afterwards, and the cluster is left running."""
    if isinstance(scheduler, Client):
        if scheduler.status != "running":
            raise BayesEpiError("The Dask client is closed. Give a running one, or a scheduler's address.")
        yield scheduler
    elif isinstance(scheduler, str):
        try:
            client = Client(scheduler, set_as_default=False)
        except (OSError, ValueError) as error:
            raise BayesEpiError(
                f"No Dask scheduler answers at {scheduler!r} ({error}). Give the address that it printed."
            ) from None
        with client:
            yield client
    else:
        raise BayesEpiError(f"`scheduler` must be an address or a distributed.Client, not {scheduler!r}.")


def run_on(
    client: Client,
    payloads: Mapping[TaskName, bytes],
    timeout: float | None,
    finish: Callable[[TaskName, bytes | Failure], None],
    stop_if_interrupted: Callable[[], None],
) -> None:
    """Call `finish` with each outcome as it arrives. Dask gives a lost worker's tasks to the others."""
    batch, names = uuid.uuid4().hex, {}
    if not client.nthreads():
        warnings.warn("The Dask cluster has no workers yet. The batch waits for one.", BayesEpiWarning, stacklevel=2)
    try:
        for number, (name, payload) in enumerate(payloads.items()):
            names[client.submit(run_apart, batch, payload, timeout, key=f"bayesepi-{batch}-{number}")] = name
        arrivals = as_completed(list(names), loop=client.loop)
        while names:
            while not arrivals.has_ready():
                stop_if_interrupted()
                time.sleep(POLL_SECONDS)
            future = next(arrivals)
            try:
                outcome = future.result()
            except CancelledError:
                raise BayesEpiError(
                    "The Dask scheduler was lost, or cancelled the batch. Run it again to resume from `out`."
                ) from None
            except KilledWorker:
                outcome = Failure("crashed", "Every worker that took it died. It may need more memory.")
            except Exception as error:
                outcome = failure(error)
            finish(names.pop(future), outcome)
            future.release()
    finally:
        # The cluster may be gone, and then so are its processes.
        with contextlib.suppress(Exception):
            if client.status == "running":
                client.cancel(list(names))
                client.run(end_batch, batch, on_error="ignore", callback_timeout=10)
        end_batch(batch)
