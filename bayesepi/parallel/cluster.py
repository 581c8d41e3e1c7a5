"""Tasks on a Dask cluster that the user runs."""

import contextlib
import sys
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError

from distributed import Client, KilledWorker, as_completed, get_worker

from bayesepi.parallel.child_processes import POLL_SECONDS, OtherVersionError, end_batch
from bayesepi.parallel.tasks import Failure, TaskName, failure
from bayesepi.util.errors import BayesEpiError, BayesEpiWarning
from bayesepi.util.version import __version__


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


def _checked_runner(version: str) -> Callable[[str, bytes, float | None], bytes | Failure | str]:
    """`run_apart` for a worker that has this version. Any other worker runs nothing, and says what it has.

    A nested function travels as code, so it does not rely on what another version holds. It goes with every task,
    because a worker may join at any time.
    """

    # The annotation is text, since it travels too.
    def run(batch: str, payload: bytes, timeout: float | None) -> "bytes | Failure | str":
        try:
            from bayesepi.parallel.child_processes import run_apart
        except ImportError as error:
            trouble = f" ({error})"
        else:
            trouble = ""
        installed = getattr(sys.modules.get("bayesepi"), "__version__", None)
        if installed == version and not trouble:
            return run_apart(batch, payload, timeout)
        found = f"bayesepi {installed}" if installed else "no bayesepi"
        return f"{get_worker().address} has {found}{trouble if installed == version else ''}"

    return run


def run_on(
    client: Client,
    payloads: Mapping[TaskName, bytes],
    timeout: float | None,
    finish: Callable[[TaskName, bytes | Failure], None],
    stop_if_interrupted: Callable[[], None],
) -> None:
    """Call `finish` with each outcome as it arrives. Dask gives a lost worker's tasks to the others."""
    batch, names, run = uuid.uuid4().hex, {}, _checked_runner(__version__)
    if not client.nthreads():
        warnings.warn("The Dask cluster has no workers yet. The batch waits for one.", BayesEpiWarning, stacklevel=2)
    try:
        for number, (name, payload) in enumerate(payloads.items()):
            names[client.submit(run, batch, payload, timeout, key=f"bayesepi-{batch}-{number}")] = name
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
            except OtherVersionError:
                raise
            except Exception as error:
                outcome = failure(error)
            if isinstance(outcome, str):
                raise OtherVersionError(
                    f"The Dask worker at {outcome}, and this process has bayesepi {__version__}. "
                    "Install the same version on every worker, restart them, and run the batch again."
                )
            finish(names.pop(future), outcome)
            future.release()
    finally:
        # The cluster may be gone, and then so are its processes.
        with contextlib.suppress(Exception):
            if client.status == "running":
                client.cancel(list(names))
                client.run(end_batch, batch, on_error="ignore", callback_timeout=10)
        end_batch(batch)
