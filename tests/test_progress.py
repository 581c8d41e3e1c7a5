"""Long steps show in a terminal and a notebook, and nowhere else."""

import io
import sys
import threading
import time
from types import SimpleNamespace

import pytest

import bayesepi as be
from bayesepi.util import progress
from bayesepi.util.progress import only_if, step


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def at_once(monkeypatch):
    monkeypatch.setattr(progress, "DELAY", 0)
    monkeypatch.setattr(progress, "REFRESH", 0.002)


@pytest.fixture
def notebook(monkeypatch, at_once):
    """What a kernel would send to its notebook."""
    sent = []

    def publish(data, transient, update=False):
        sent.append(SimpleNamespace(html=data["text/html"], output=transient["display_id"], update=update))

    shell = SimpleNamespace(kernel=None, display_pub=SimpleNamespace(publish=publish))
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell, version_info=(9, 0)))
    return sent


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


def test_a_terminal_shows_nested_steps_as_plain_text_and_gets_its_cursor_back(monkeypatch, at_once):
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    monkeypatch.setenv("TERM", "xterm")
    with pytest.raises(KeyboardInterrupt), step("Fitting [bold]"), step("Sampling", 4000) as sampling:
        sampling.done = 1500
        wait_for(lambda: "1,500 of 4,000" in screen.getvalue())
        raise KeyboardInterrupt
    assert "Fitting [bold]" in screen.getvalue() and "\x1b[?25h" in screen.getvalue() and sys.stderr is screen
    assert not any(isinstance(thread, progress._Display) for thread in threading.enumerate())


def test_a_notebook_gets_one_output_which_ends_empty(notebook):
    with step("<b>", 3) as running:
        running.advance()
        wait_for(lambda: any("value='1' max='3'></progress> &lt;b&gt;" in one.html for one in notebook))
    assert [one.update for one in notebook[:2]] == [False, True] and len({one.output for one in notebook}) == 1
    assert notebook[-1].html == ""


def test_a_quick_step_shows_nothing(notebook, monkeypatch):
    monkeypatch.setattr(progress, "DELAY", 600)
    with step("Reading") as reading:
        assert reading.is_shown
    assert notebook == []


def test_nothing_shows_in_a_log_file_or_where_it_is_unwanted(monkeypatch, at_once):
    with step("Reading") as reading:
        assert not reading.is_shown
    monkeypatch.setattr(sys, "stderr", Terminal())
    with step("Batch") as batch, only_if(False), only_if(True), step("Fitting") as fitting:
        assert batch.is_shown and not fitting.is_shown


def test_a_fit_counts_its_draws_unless_it_is_told_not_to(notebook):
    school = be.datasets.load("boarding_school")
    notebook.clear()
    quiet = be.fit("sir", school, seed=1, draws=8000, progress=False)
    assert notebook == []
    shown = be.fit("sir", school, seed=1, draws=8000)
    assert any("Sampling (" in one.html and "of 33,000" in one.html for one in notebook)
    assert shown.summary().equals(quiet.summary())
