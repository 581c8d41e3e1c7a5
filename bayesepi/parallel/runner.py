"""Many independent tasks, with their results kept, so that an interrupted batch resumes."""

import contextlib
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cloudpickle
from threadpoolctl import threadpool_limits

from bayesepi.parallel.cores import available_cores
from bayesepi.parallel.local import run_locally
from bayesepi.parallel.tasks import Failure, Task, TaskName, attempt, failure, file_name, task_seed
from bayesepi.util.errors import BayesEpiError, positive_number, whole_number
from bayesepi.util.files import PathLike, atomic, writable
from bayesepi.util.interrupts import remembered_interrupts
from bayesepi.util.progress import only_if, step


@dataclass(frozen=True)
class Execution:
    """Where and how tasks run; `be.batch` describes each setting."""

    out: PathLike | None = None
    seed: int | None = None
    scheduler: Any = None
    workers: int | None = None
    timeout: float | None = None
    progress: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", 0 if self.seed is None else whole_number(self.seed, "seed", least=0))
        if self.timeout is not None:
            positive_number(self.timeout, "timeout")
        if self.workers is not None:
            object.__setattr__(self, "workers", whole_number(self.workers, "workers"))
            if self.scheduler is not None:
                raise BayesEpiError("`workers` counts local processes, and `scheduler` names a cluster. Give only one.")


@dataclass
class Outcomes:
    """Results and failures by name, in the tasks' order. `reused` names the results that an earlier run left."""

    results: dict[Any, Any] = field(default_factory=dict)
    failures: dict[Any, Failure] = field(default_factory=dict)
    reused: list[Any] = field(default_factory=list)
    paths: dict[Any, Path] = field(default_factory=dict)


def run_tasks(tasks: Mapping[Any, Task], execution: Execution, label: str = "Running") -> Outcomes:
    """Run every task whose result is not yet in `execution.out`. A name is a text or a tuple of texts.

    Every result is read back from its file, so it is the same whether it was made here, elsewhere or earlier.
    """
    seeds = {name: task_seed(execution.seed or 0, name) for name in tasks}
    found: dict[TaskName, Any] = {}
    with contextlib.ExitStack() as stack:
        stop_if_interrupted = stack.enter_context(remembered_interrupts())
        folder = writable(
            stack.enter_context(tempfile.TemporaryDirectory()) if execution.out is None else execution.out
        )
        paths = {name: folder / file_name(name, task, seeds[name]) for name, task in tasks.items()}
        for name, path in paths.items():
            if path.is_file() and not isinstance(kept := _read(tasks[name], path), Failure):
                found[name] = kept
            stop_if_interrupted()
        reused = list(found)
        stack.enter_context(only_if(execution.progress))
        running = stack.enter_context(step(label, len(tasks)))
        running.done = len(found)

        def finish(name: TaskName, outcome: bytes | Failure) -> None:
            if isinstance(outcome, bytes):
                with atomic(paths[name]) as scratch:
                    scratch.write_bytes(outcome)
            found[name] = _read(tasks[name], paths[name]) if isinstance(outcome, bytes) else outcome
            failed = sum(isinstance(one, Failure) for one in found.values())
            running.done, running.description = len(found), f"{label} ({failed} failed)" if failed else label
            stop_if_interrupted()

        if pending := {name: (task, seeds[name]) for name, task in tasks.items() if name not in found}:
            _execute(pending, execution, finish, stop_if_interrupted)
    failures = {name: found[name] for name in tasks if isinstance(found[name], Failure)}
    results = {name: found[name] for name in tasks if name not in failures}
    return Outcomes(results, failures, reused, {} if execution.out is None else {name: paths[name] for name in results})


def _read(task: Task, path: Path) -> Any:
    try:
        return task.storage.read(path)
    except Exception as error:
        return failure(error)


def _execute(
    pending: Mapping[TaskName, tuple[Task, int]],
    execution: Execution,
    finish: Callable[[TaskName, bytes | Failure], None],
    stop_if_interrupted: Callable[[], None],
) -> None:
    workers = execution.workers or available_cores()
    if execution.scheduler is None and workers == 1 and execution.timeout is None:
        # As in a worker: the number of threads can change how sums are rounded.
        with threadpool_limits(1):
            for name, call in pending.items():
                finish(name, attempt(*call))
        return
    payloads = {name: cloudpickle.dumps(call) for name, call in pending.items()}
    if execution.scheduler is None:
        run_locally(workers, payloads, execution.timeout, finish, stop_if_interrupted)
    else:
        from bayesepi.parallel.cluster import connect, run_on

        with connect(execution.scheduler) as client:
            run_on(client, payloads, execution.timeout, finish, stop_if_interrupted)
