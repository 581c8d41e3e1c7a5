import gc
import json
import os
import sys
from pathlib import Path
from typing import NamedTuple

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

from bayesepi.cli import OBJECTS_BETWEEN_COLLECTIONS, main

matplotlib.use("Agg")
gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference_data():
    """The folder of other people's data and answers. The published data sets are found there too."""
    folder = os.environ.get("BAYESEPI_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs outside data: set BAYESEPI_TEST_DATA to its folder")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BAYESEPI_DATA", str(Path(folder) / "published"))
        yield Path(folder)


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "unraisablehook", sys.unraisablehook)  # an interrupted command leaves its own
    # Drawing is most of a report's time, and has its own tests.
    monkeypatch.setattr("bayesepi.reporting.sections.blocks._svg", lambda draw, size: "")

    def run(*words):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stopped:
            main([str(word) for word in words])
        return Run(stopped.value.code, *capsys.readouterr())

    return run
