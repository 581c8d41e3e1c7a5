"""The compilation cache, as one process leaves it to the next."""

import os
import shutil
import subprocess
import sys

import pytest

from bayesepi.util.files import cache_directory

# Permissions bind root only once it gives up its capabilities.
UNPRIVILEGED = """
import ctypes, os
if os.getuid() == 0:
    assert ctypes.CDLL(None).capset((ctypes.c_uint32 * 2)(0x20080522, 0), (ctypes.c_uint32 * 6)()) == 0
"""
COUNTED = """
import sys
print({}, "numba" in sys.modules)
"""
SIMULATION = "import bayesepi as be" + COUNTED.format(
    "be.simulate('sir', population=99, initial={'I': 1}, days=9)['R'].iloc[-1]"
)
KERNELS = """
import numbers_used
from numbers_used import FACTOR
from bayesepi.util.compilation import entry, inner

@inner
def scaled(x):
    return FACTOR * x

@entry
def kernel(x):
    return scaled(x) + numbers_used.SHIFT
"""
needs_permissions = pytest.mark.skipif(sys.platform != "linux", reason="drops privileges as Linux does")


def run(script, cache, **environment):
    """The answer, whether the compiler was loaded, and the warnings."""
    environment = os.environ | {"BAYESEPI_CACHE": str(cache)} | environment
    command = [sys.executable, "-B", "-c", script]
    done = subprocess.run(command, env=environment, cwd=cache.parent, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    answer, compiled = done.stdout.split()
    return float(answer), compiled == "True", done.stderr


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    cache = tmp_path_factory.mktemp("first") / "cache"
    answer, compiled, warned = run(SIMULATION, cache)
    assert (compiled, warned) == (True, "")
    return cache, answer


@pytest.fixture
def warm(first_run, tmp_path):
    return shutil.copytree(first_run[0], tmp_path / "cache"), first_run[1]


@pytest.fixture
def own_kernel(tmp_path):
    (tmp_path / "kernels.py").write_text(KERNELS)
    (tmp_path / "numbers_used.py").write_text("FACTOR, SHIFT = 2.0, 1.0")
    return "from kernels import kernel" + COUNTED.format("kernel(10.0)")


def make_read_only(folder):
    for path in [folder, *folder.rglob("*")]:
        path.chmod(0o555 if path.is_dir() else 0o444)


@needs_permissions
def test_a_warm_cache_that_is_read_only_is_used(warm):
    cache, answer = warm
    make_read_only(cache)
    assert run(UNPRIVILEGED + SIMULATION, cache) == (answer, False, "")


@pytest.mark.slow
@needs_permissions
def test_what_a_read_only_cache_lacks_is_compiled_with_one_warning(warm):
    cache, answer = warm
    for path in list(cache.rglob("bayesepi_rk4_*")):
        path.unlink()
    make_read_only(cache)
    found, compiled, warned = run(UNPRIVILEGED + SIMULATION, cache)
    assert (found, compiled, warned.count("Set BAYESEPI_CACHE to a writable folder")) == (answer, True, 1)


def test_a_cache_that_cannot_be_made_stops_nothing(own_kernel, tmp_path):
    (tmp_path / "file").touch()
    answer, _, warned = run(own_kernel, tmp_path / "file")
    assert answer == 21 and "cannot be written" in warned


def one_bit_flipped(content):
    middle = len(content) // 2
    return content and content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.slow
@pytest.mark.parametrize("damage", [lambda content: b"", one_bit_flipped], ids=["emptied", "one bit"])
def test_damaged_files_are_rebuilt(warm, damage):
    cache, answer = warm
    for path in filter(os.path.isfile, cache.rglob("*")):
        path.write_bytes(damage(path.read_bytes()))
    found, compiled, warned = run(SIMULATION, cache)
    assert (found, compiled, warned.count("holds damaged files")) == (answer, True, 1)
    assert run(SIMULATION, cache) == (answer, False, "")


@pytest.mark.slow
def test_the_key_covers_the_constants_that_a_kernel_imports(own_kernel, tmp_path):
    assert run(own_kernel, tmp_path / "cache") == (21, True, "")
    for numbers, expected in [("3.0, 1.0", (31, True)), ("2.0, 5.0", (25, True)), ("2.0, 1.0", (21, False))]:
        (tmp_path / "numbers_used.py").write_text(f"FACTOR, SHIFT = {numbers}")
        assert run(own_kernel, tmp_path / "cache")[:2] == expected


@pytest.mark.slow
def test_each_processor_has_its_own_code(own_kernel, tmp_path):
    processors = [{}, {"NUMBA_CPU_NAME": "generic"}] * 2
    assert [run(own_kernel, tmp_path / "cache", **one)[1] for one in processors] == [True, True, False, False]


@pytest.mark.slow
def test_a_second_process_compiles_nothing_for_any_engine(tmp_path):
    script = "import bayesepi as be; data = be.datasets.load('diamond_princess')" + COUNTED.format(
        "len([be.fit('sir', data, draws=20, tune=20, seed=1).forecast(2), be.estimate_rt(data).forecast(2)])"
    )
    usual = {"BAYESEPI_CACHE": str(cache_directory())}  # most of it is there already
    run(script, tmp_path / "unused", **usual)
    assert run(script, tmp_path / "unused", **usual)[:2] == (2, False)
