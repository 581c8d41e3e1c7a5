"""Tasks on Dask distributed: a local cluster on loopback, or the user's own."""

import contextlib
import logging
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError

from distributed import Client, KilledWorker, LocalCluster, as_completed

from bayesepi.parallel.child_processes import end_batch, run_apart
from bayesepi.parallel.tasks import Failure, TaskName, failure
from bayesepi.util.errors import BayesEpiError, BayesEpiWarning

LOOPBACK = "127.0.0.1"
POLL_SECONDS = 0.02


@contextlib.contextmanager
def connect(scheduler: object, workers: int) -> Iterator[Client]:
    """A client. Whatever is started here is closed afterwards, and the user's own cluster is left running."""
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
    elif scheduler is None:
        # These workers only watch over the processes that do the work, so they can be threads of this one.
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=False,
            protocol="tcp://",
            host=LOOPBACK,
            dashboard_address=f"{LOOPBACK}:0",
            worker_dashboard_address=None,
            scheduler_kwargs={"dashboard": False},
            memory_limit=None,
            silence_logs=logging.CRITICAL,
        )
        with cluster, Client(cluster, set_as_default=False) as client:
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
