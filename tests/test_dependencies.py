"""pyproject.toml declares what the source imports, with lower bounds that are tested."""

import ast
import subprocess
import sys
import tomllib
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
NEEDED = list(map(Requirement, PROJECT["dependencies"]))
EXTRAS = {name: list(map(Requirement, group)) for name, group in PROJECT["optional-dependencies"].items()}
EVERYTHING = [*NEEDED, *(one for group in EXTRAS.values() for one in group)]


def undeclared(folder, requirements):
    """The third-party modules that a folder imports, and that none of the requirements provides."""
    files, modules = list((ROOT / folder).rglob("*.py")), set()
    for node in (node for path in files for node in ast.walk(ast.parse(path.read_bytes()))):
        if isinstance(node, ast.Import):
            modules |= {alias.name.partition(".")[0] for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and not node.level:
            modules.add(node.module.partition(".")[0])
    own = {name for path in files for name in (path.stem, path.parent.name)} if folder == "tests" else set()
    declared, providers = {canonicalize_name(one.name) for one in requirements}, metadata.packages_distributions()
    return {
        module
        for module in modules - sys.stdlib_module_names - own - {"bayesepi"}
        if declared.isdisjoint(map(canonicalize_name, providers.get(module, [module])))
    }


def test_every_module_that_the_source_imports_is_declared():
    assert undeclared("bayesepi", NEEDED) == set()
    assert undeclared("bayesepi", [one for one in NEEDED if one.name != "pydantic-core"]) == {"pydantic_core"}


def test_every_module_that_the_tests_import_is_declared():
    assert undeclared("tests", NEEDED + EXTRAS["test"]) == set()


def test_the_lowest_pins_are_the_lower_bounds_of_every_dependency():
    printed = subprocess.check_output([sys.executable, ROOT / ".ci/lower_bounds.py"], text=True).splitlines()
    pins = {pin.name: str(pin.specifier) for pin in map(Requirement, printed)}
    bounds = {one.name: f"=={s.version}" for one in EVERYTHING for s in one.specifier if s.operator == ">="}
    assert pins == bounds
    assert pins.keys() == {one.name for one in EVERYTHING}


def test_the_usual_pins_lie_within_the_bounds():
    lines = (ROOT / "constraints.txt").read_text("utf-8").splitlines()
    pins = [Requirement(line) for line in lines if not line.startswith("#")]
    for one in EVERYTHING:
        for pin in (pin for pin in pins if canonicalize_name(pin.name) == canonicalize_name(one.name)):
            if all(marker is None or marker.evaluate() for marker in (pin.marker, one.marker)):
                assert next(iter(pin.specifier)).version in one.specifier, pin
