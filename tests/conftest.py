import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

matplotlib.use("Agg")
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
