import ctypes
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesepi as be
from bayesepi.observations.arrays import from_arrays
from bayesepi.parallel.runner import Execution, run_tasks
from bayesepi.parallel.tasks import TABLE, Task, file_name
from bayesepi.problem.declaration import get_model

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="watches processes as Linux runs them")


def job(seed, fault=None, marks=None, scale=1):
    """A random number. With `marks`, the first try leaves its process ids there and hangs."""
    if marks and not Path(marks).exists():
        Path(f"{marks}.part").write_text(f"{os.getpid()} {os.getppid()}")
        Path(f"{marks}.part").rename(marks)
        fault = fault or "hang"
    elif marks:
        fault = None
    print("chatter that must not disturb the reply")
    if fault == "raise":
        raise be.BayesEpiError("No cases.")
    if fault == "hang":
        ctypes.PyDLL(None).sleep(600)  # compiled code that holds the interpreter's lock
    if fault == "die":
        os.kill(os.getpid(), signal.SIGKILL)
    return pd.DataFrame({"value": [scale * np.random.default_rng(seed).random()], "pid": os.getpid()})


def jobs(names="abcdef", **special):
    return {name: Task(job, special.get(name, {})) for name in names}


def values(outcomes):
    return {name: table["value"][0] for name, table in outcomes.results.items()}


def serial(tasks, **settings):
    return run_tasks(tasks, Execution(workers=1, **settings))


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)


def gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_results_depend_on_seed_and_name_but_not_on_workers_or_order():
    alone, together = serial(jobs()), run_tasks(jobs("fedcba"), Execution(workers=2))
    assert values(alone) == values(together)
    assert len(set(values(alone).values()) | set(values(serial(jobs(), seed=1)).values())) == 12
    pids = {int(table["pid"][0]) for table in together.results.values()}
    assert len(pids) <= 2
    assert os.getpid() not in pids
    assert all(map(gone, pids))


@pytest.mark.validate
def test_faults_are_reported_and_the_rest_go_on(tmp_path):
    once = {"fault": "die", "marks": str(tmp_path / "died")}
    tasks = jobs(a={"fault": "hang"}, b={"fault": "raise"}, c={"fault": "die"}, d=once)
    done = run_tasks(tasks, Execution(workers=2, timeout=3))
    assert {name: one.status for name, one in done.failures.items()} == {
        "a": "timed out",
        "b": "failed",
        "c": "crashed",
    }
    assert done.failures["b"].message == "No cases."
    assert values(done) == values(serial(jobs("def")))


@pytest.mark.slow
def test_one_worker_stops_compiled_code_at_the_time_limit_and_goes_on():
    done = serial(jobs("ab", a={"fault": "hang"}), timeout=2)
    assert (done.failures["a"].status, list(done.results)) == ("timed out", ["b"])


def test_only_missing_changed_or_damaged_results_are_redone(tmp_path):
    first = serial(jobs("abcd", d={"fault": "raise"}), out=tmp_path)
    first.paths["c"].write_bytes(b"half a file")
    second = serial(jobs("abcd", b={"scale": 2}), out=tmp_path)
    assert second.reused == ["a"]
    assert values(second) == values(serial(jobs("abcd", b={"scale": 2})))
    assert serial(jobs("a"), out=tmp_path, seed=5).reused == []


def test_the_file_follows_the_data_the_model_and_the_settings():
    def name(last=3, model="sir", every=7):
        data = from_arrays(pd.date_range("2021-01-01", periods=3), {"cases": [1, 2, last]})
        return file_name("x", Task(job, {"data": data, "model": get_model(model), "p": be.RandomWalk(every)}), 0)

    assert name() == name()
    assert len({name(), name(last=4), name(model="seir"), name(every=3)}) == 4


@given(
    st.sets(
        st.text("aA/.\\ =é\0", max_size=4) | st.sampled_from(["../x", "=1+1", "x", "X", "a" * 400, "-rf"]), min_size=2
    )
)
def test_any_names_give_distinct_harmless_files(names):
    files = {file_name(name, Task(job, {}), 0).lower() for name in names}
    assert len(files) == len(names)
    assert all(file[0].isalnum() and file.isascii() and Path(file).name == file and len(file) < 100 for file in files)


def test_bad_settings_are_refused(tmp_path):
    (tmp_path / "file").touch()
    for settings, cause in [
        ({"workers": 0}, "workers"),
        ({"timeout": -1}, "timeout"),
        ({"out": tmp_path / "file"}, "cannot hold"),
        ({"scheduler": 8786}, "address"),
    ]:
        with pytest.raises(be.BayesEpiError, match=cause):
            run_tasks(jobs("a"), Execution(**settings))


@pytest.fixture
def start():
    """Starts Python processes that can import this file, and ends them afterwards."""
    started = []

    def launch(*arguments, first_on_path=()):
        env = os.environ | {"PYTHONPATH": os.pathsep.join([*map(str, first_on_path), *sys.path])}
        quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        started.append(subprocess.Popen([sys.executable, *map(str, arguments)], env=env, **quiet))
        return started[-1]

    yield launch
    for process in started:
        process.kill()
        process.wait()


@pytest.mark.slow
@pytest.mark.parametrize("ending", [signal.SIGINT, pytest.param(signal.SIGKILL, marks=pytest.mark.validate)])
def test_an_ended_script_leaves_no_process_and_resumes(tmp_path, start, ending):
    marks, out, script = tmp_path / "marks", tmp_path / "out", tmp_path / "no_main_guard.py"
    script.write_text(
        f"import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\nfrom {__name__} import *\n"
        f"run_tasks(jobs('ab', b={{'marks': {str(marks)!r}}}), Execution({str(out)!r}, workers=2))"
    )
    process = start(script)
    wait_until(lambda: marks.exists() and list(out.glob("*.parquet")))
    process.send_signal(ending)
    assert process.wait(60) != 0
    wait_until(lambda: gone(int(marks.read_text().split()[0])))
    again = serial(jobs("ab", b={"marks": str(marks)}), out=out)
    assert (again.reused, list(again.results)) == (["a"], ["a", "b"])


@pytest.mark.slow
@pytest.mark.parametrize("settings", ["", "workers=2", "timeout=600"])
def test_a_local_batch_has_no_socket(tmp_path, start, settings):
    marks = tmp_path / "marks"
    batch = f"run_tasks(jobs('ab', b={{'marks': {str(marks)!r}}}), Execution({settings}))"
    process = psutil.Process(start("-c", f"from {__name__} import *; {batch}").pid)
    wait_until(marks.exists)
    family = [process, *process.children(recursive=True)]
    assert int(marks.read_text().split()[0]) in [member.pid for member in family]
    assert [link for member in family for link in member.net_connections("all")] == []


def interrupt_in_a_finaliser():
    class Interrupted:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    Interrupted()


def interrupt_turned_into_an_error():
    try:
        signal.raise_signal(signal.SIGINT)
    except KeyboardInterrupt:
        raise ImportError("as a library might turn it") from None


@pytest.fixture
def handle_ctrl_c():
    """Sets the handler of Ctrl-C for one test. A test run in the background starts with none."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda handler: signal.signal(signal.SIGINT, handler)
    signal.signal(signal.SIGINT, before)


def interrupted_while_read(interrupt):
    def read(path):
        interrupt()
        return TABLE.read(path)

    return Task(job, {}, TABLE._replace(read=read))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize(
    ("interrupt", "settings"),
    [
        (interrupt_in_a_finaliser, {"workers": 1}),
        (interrupt_turned_into_an_error, {"workers": 1}),
        (interrupt_turned_into_an_error, {"workers": 1, "timeout": 30}),
        (interrupt_in_a_finaliser, {"workers": 2, "timeout": 30}),
    ],
)
def test_an_interrupt_that_a_library_drops_still_stops_the_batch(tmp_path, handle_ctrl_c, interrupt, settings):
    second = {"fault": "hang"} if "timeout" in settings else {}
    with pytest.raises(KeyboardInterrupt):
        run_tasks({"a": interrupted_while_read(interrupt), "b": Task(job, second)}, Execution(tmp_path, **settings))
    assert [path.name[0] for path in tmp_path.iterdir()] == ["a"]
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_an_interrupt_while_kept_results_are_read_starts_no_task(tmp_path, handle_ctrl_c):
    kept = serial(jobs("a"), out=tmp_path).paths["a"]
    written = kept.stat().st_mtime_ns
    with pytest.raises(KeyboardInterrupt):
        serial({"a": interrupted_while_read(interrupt_turned_into_an_error), **jobs("b")}, out=tmp_path)
    assert [path.stat().st_mtime_ns for path in tmp_path.iterdir()] == [written]


def test_a_callers_own_handler_may_let_the_batch_go_on(handle_ctrl_c):
    heard = []
    handle_ctrl_c(lambda number, frame: heard.append(number))
    done = serial({"a": interrupted_while_read(lambda: signal.raise_signal(signal.SIGINT)), **jobs("b")})
    assert (heard, list(done.results)) == ([signal.SIGINT], ["a", "b"])


@pytest.mark.validate
def test_a_separate_cluster_gives_equal_results_though_a_worker_is_killed(tmp_path, start):
    from concurrent.futures import ThreadPoolExecutor

    from distributed import Client

    marks, card = tmp_path / "marks", tmp_path / "scheduler.json"
    local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", card
    start("-m", "dask", "scheduler", "--port", 0, *local)
    workers = [start("-m", "dask", "worker", "--nthreads", 1, "--no-nanny", *local) for _ in range(2)]
    with Client(scheduler_file=card, set_as_default=False) as client, ThreadPoolExecutor() as pool:
        client.wait_for_workers(2, timeout=120)
        running = pool.submit(run_tasks, jobs(c={"marks": str(marks)}), Execution(scheduler=client.scheduler.address))
        wait_until(marks.exists)
        child, worker = map(int, marks.read_text().split())
        next(process for process in workers if process.pid == worker).kill()
        assert values(running.result(120)) == values(serial(jobs()))
        wait_until(lambda: gone(child))
        assert values(run_tasks(jobs("ab"), Execution(scheduler=client))) == values(serial(jobs("ab")))
        assert client.status == "running"


def test_a_result_of_another_version_is_not_reused(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("bayesepi.parallel.tasks.__version__", "0.0.7")
        serial(jobs("a"), out=tmp_path)
        assert serial(jobs("a"), out=tmp_path).reused == ["a"]
    assert serial(jobs("a"), out=tmp_path).reused == []


def test_a_version_that_was_installed_during_the_session_is_refused(tmp_path, monkeypatch):
    shutil.copytree(Path(be.__file__).parent, tmp_path / "site/bayesepi")
    (tmp_path / "site/bayesepi/util/version.py").write_text("__version__ = '99.0'")
    monkeypatch.syspath_prepend(tmp_path / "site")
    with pytest.raises(be.BayesEpiError, match=rf"99\.0 is now installed.* {re.escape(be.__version__)} loaded"):
        run_tasks(jobs("ab"), Execution(tmp_path / "out", workers=2))
    assert list((tmp_path / "out").iterdir()) == []


@pytest.mark.slow
def test_a_cluster_refuses_a_worker_of_another_version_and_then_uses_a_right_one(tmp_path, start):
    from distributed import Client

    # This version shares nothing with ours but the name of its number.
    (tmp_path / "site/bayesepi").mkdir(parents=True)
    (tmp_path / "site/bayesepi/__init__.py").write_text("__version__ = '0.0.7'")
    card, out = tmp_path / "scheduler.json", tmp_path / "out"
    local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", card
    worker = "-P", "-m", "dask", "worker", "--nthreads", 1, "--no-nanny", *local
    start("-m", "dask", "scheduler", "--port", 0, *local)
    other = start(*worker, first_on_path=[tmp_path / "site"])
    wait_until(card.exists)
    with Client(scheduler_file=card, set_as_default=False) as client:
        client.wait_for_workers(1, timeout=120)
        both = rf"127\.0\.0\.1:\d+ has bayesepi 0\.0\.7, and this process has bayesepi {re.escape(be.__version__)}"
        with pytest.raises(be.BayesEpiError, match=both):
            run_tasks(jobs("ab"), Execution(out, scheduler=client))
        assert list(out.iterdir()) == []
        other.kill()
        wait_until(lambda: not client.nthreads())
        start(*worker)
        client.wait_for_workers(1, timeout=120)
        done = run_tasks(jobs("ab"), Execution(out, scheduler=client.scheduler.address))
    assert (values(done), done.reused) == (values(serial(jobs("ab"))), [])
