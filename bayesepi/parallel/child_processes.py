"""The process in which a worker runs its tasks.

Only ending a process stops compiled code, and ending a Dask worker would harm a cluster that others use. So each
worker thread hands its tasks to one child process, which lives, with all that it has compiled, until the batch ends
or a task has to be stopped. The child never imports the user's script, which therefore needs no main guard.
"""

import contextlib
import ctypes
import os
import pickle
import signal
import subprocess
import sys
import threading
from typing import IO, cast

from bayesepi.parallel.tasks import Failure, attempt, failure
from bayesepi.util.errors import BayesEpiError
from bayesepi.util.version import __version__

ATTEMPTS = 3
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
PR_SET_PDEATHSIG = 1
POLL_SECONDS = 0.02  # how often a caller that waits for outcomes looks for an interrupt


class OtherVersionError(BayesEpiError):
    """A task would be run by another version of bayesepi. That stops the batch, since every task could meet it."""


class _Child:
    def __init__(self) -> None:
        self.batch = ""
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(path or "." for path in sys.path)},
            start_new_session=True,  # Ctrl-C is for the caller to handle
        )
        self.requests, self.replies = cast(IO[bytes], self.process.stdin), cast(IO[bytes], self.process.stdout)

    def run(self, payload: bytes, timeout: float | None) -> bytes | Failure | None:
        """The task's outcome, or None if the process died of something other than the time limit."""
        expired = threading.Event()

        def expire() -> None:
            expired.set()
            self.kill()

        timer = threading.Timer(min(timeout or threading.TIMEOUT_MAX, threading.TIMEOUT_MAX), expire)
        timer.daemon = True
        try:
            _send(payload, self.requests)
            version = pickle.load(self.replies)  # the clock starts once Python has, with the task's imports
            if version != __version__:
                self.close()
                raise OtherVersionError(
                    f"bayesepi {version} is now installed, while the process that runs the batch has {__version__} "
                    "loaded. Restart that process: your Python session, or the Dask workers."
                )
            timer.start()
            return pickle.load(self.replies)
        except OtherVersionError:
            raise
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            self.close()
            if expired.is_set():
                return Failure("timed out", f"It was stopped at the time limit of {timeout:g} s. Raise `timeout`.")
            return None
        finally:
            timer.cancel()

    def kill(self) -> None:
        if self.process.poll() is None:
            with contextlib.suppress(ProcessLookupError):
                if sys.platform == "win32":
                    self.process.kill()
                else:
                    os.killpg(self.process.pid, signal.SIGKILL)  # with any compiler that it started

    def close(self) -> None:
        self.kill()
        self.process.wait()
        for pipe in (self.requests, self.replies):
            with contextlib.suppress(OSError):
                pipe.close()


_children: dict[int, _Child] = {}
_ended_batches: set[str] = set()
_lock = threading.Lock()


def run_apart(batch: str, payload: bytes, timeout: float | None) -> bytes | Failure:
    """Run a pickled task and seed in this thread's child process. If the process dies, try again in a new one."""
    for _ in range(ATTEMPTS):
        with _lock:
            if batch in _ended_batches:
                return Failure("failed", "The batch was stopped.")
            child = _children.get(threading.get_ident())
            if child is None or child.process.poll() is not None:
                try:
                    child = _children[threading.get_ident()] = _Child()
                except OSError as error:
                    return Failure("failed", f"Its process could not be started: {error}. Use fewer `workers`.")
            child.batch = batch
        if (outcome := child.run(payload, timeout)) is not None:
            return outcome
        status = child.process.returncode
    return Failure("crashed", f"Its process died {ATTEMPTS} times, last with status {status}. It may need more memory.")


def end_batch(batch: str) -> None:
    """End this batch's child processes, busy or not."""
    with _lock:
        _ended_batches.add(batch)
        for thread in [thread for thread, child in _children.items() if child.batch == batch]:
            _children.pop(thread).close()


def _send(message: object, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def serve() -> None:
    """The child's life: answer requests until there are no more."""
    if sys.platform == "linux":
        # Die with the worker, even in the middle of compiled code.
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a task prints must not be taken for a reply
    with contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            payload = pickle.load(sys.stdin.buffer)
            try:
                call = pickle.loads(payload)
            except Exception as error:
                call = failure(error)
            _send(__version__, replies)
            _send(call if isinstance(call, Failure) else attempt(*call), replies)
