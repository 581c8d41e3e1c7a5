"""Everything public is documented in NumPy's style, and every example in a docstring gives what it shows."""

import dataclasses
import doctest
import inspect
import json
import pydoc
import re
import typing
from functools import cached_property
from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from released import recording

import bayesepi as be
from bayesepi.api.checked import Checked
from bayesepi.api.facade import Facade, Forwarded
from bayesepi.api.fit_figures import FitFigures

PACKAGE = Path(be.__file__).parent


def classes_in(annotation):
    """The package's own classes that a type names, as `list[Fix]` names `Fix`."""
    if inner := typing.get_args(annotation):
        return {found for part in inner for found in classes_in(part)}
    return {annotation} if inspect.isclass(annotation) and annotation.__module__.startswith("bayesepi.") else set()


def members(owner):
    """What a class declares without an underscore: its methods, properties and fields."""
    names = [name for name in dir(owner) if name not in dir(Exception)]
    found = {name: inspect.getattr_static(owner, name) for name in names}
    found |= {field.name: field for field in dataclasses.fields(owner)} if dataclasses.is_dataclass(owner) else {}
    return {name: member for name, member in found.items() if not name.startswith("_")}


def type_given_by(member):
    if isinstance(member, Forwarded):
        return typing.get_args(member.__orig_class__)[0]
    if isinstance(member, dataclasses.Field):
        return member.type
    function = getattr(member, "fget", None) or getattr(member, "func", member)
    return getattr(function, "__annotations__", {}).get("return")


def public_classes():
    """The classes under `be`, and those that their members and the public functions give, found from the types."""
    named = [*(getattr(be, name) for name in be.__all__), *recording.public_functions().values()]
    waiting = {one for value in named for one in classes_in(value if inspect.isclass(value) else type_given_by(value))}
    found = set()
    while waiting:
        found.add(owner := waiting.pop())
        waiting |= {one for member in members(owner).values() for one in classes_in(type_given_by(member))} - found
    return {owner.__name__: owner for owner in sorted(found, key=lambda owner: owner.__name__)}


CLASSES = public_classes()
CALLED = recording.public_functions() | {
    f"{title}.{name}": member
    for title, owner in CLASSES.items()
    for name, member in members(owner).items()
    if inspect.isfunction(member)
}
RESULTS = {title: owner for title, owner in CLASSES.items() if title not in CALLED and members(owner)}


def sections(documented):
    """The text under each underlined heading of a docstring."""
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(documented.__doc__ or ""), flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def entries(section):
    """The names that a section describes. Several may share a description, as in `start, end`."""
    headings = re.findall(r"^(\S.*?)(?: : .*)?\n +\S", section, re.MULTILINE)
    return [name.strip(" *") for heading in headings for name in heading.split(",")]


def examples():
    """Each docstring with examples. A public one has only `be`, as a user would; others have their module's names."""
    public = {documented.__doc__ for documented in [*CALLED.values(), *CLASSES.values()]}
    public |= {member.__doc__ for owner in CLASSES.values() for member in members(owner).values()}
    for path in sorted(PACKAGE.rglob("*.py")):
        if ">>> " in path.read_text("utf-8"):
            module = import_module(".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts))
            for test in doctest.DocTestFinder().find(module):
                if test.examples:
                    test.globs = ({} if test.docstring in public else test.globs) | {"be": be}
                    yield test


EXAMPLES = list(examples())


def test_the_walk_reaches_every_class_that_users_are_given():
    surfaces = [json.loads(path.read_text()) for path in Path(recording.__file__).parent.glob("*/surface.json")]
    released = {name for surface in surfaces for name in surface["members"]}
    assert released
    bases = {Facade, Checked, FitFigures}
    given = {owner for base in bases for owner in base.__subclasses__()} - bases
    assert released | {owner.__name__ for owner in given} <= CLASSES.keys()


def test_the_sites_reference_shows_everything_public():
    pages = (Path(__file__).parents[1] / "docs" / "reference").glob("*.md")
    shown = {name for page in pages for name in re.findall(r"^::: .*\.(\w+)$", page.read_text("utf-8"), re.MULTILINE)}
    assert shown == {name.rpartition(".")[2] for name in [*recording.public_functions(), *CLASSES]}


@pytest.mark.parametrize("name", CALLED)
def test_a_docstring_gives_the_arguments_the_result_and_an_example(name):
    called = CALLED[name]
    found, signature = sections(called), inspect.signature(called)
    arguments = [argument for argument in signature.parameters if argument != "self"]
    assert sorted(entries(found.get("Parameters", ""))) == sorted(arguments)
    if not inspect.isclass(called) and signature.return_annotation is not None:
        assert entries(found.get("Returns", "")), "Returns must give a type, and describe it on the next line"
    shown = doctest.DocTestParser().get_examples(found.get("Examples", ""))
    assert any(example.want for example in shown), "Examples must show some output"
    assert not any(doctest.SKIP in example.options for example in shown)
    assert called.__doc__ in {test.docstring for test in EXAMPLES}, "its examples are not among those that are run"


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_lists_its_attributes(name):
    attributes = [key for key, member in members(RESULTS[name]).items() if not inspect.isfunction(member)]
    assert sorted(entries(sections(RESULTS[name]).get("Attributes", ""))) == sorted(attributes)


@pytest.mark.parametrize("name", CLASSES)
def test_help_describes_every_property(name):
    kinds = (property, cached_property, Forwarded)
    properties = {key: member for key, member in members(CLASSES[name]).items() if isinstance(member, kinds)}
    assert [key for key, member in properties.items() if not pydoc.getdoc(member)] == []


def is_slow(test):
    """Each example of these makes many fits."""
    return re.search(r"api\.(backtests|batches|calibration|regions)\.[A-Z]", test.name) is not None


@pytest.mark.parametrize(
    "test",
    [pytest.param(test, marks=[pytest.mark.slow] * is_slow(test)) for test in EXAMPLES],
    ids=lambda test: test.name.removeprefix("bayesepi."),
)
def test_examples_give_what_they_show(test, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    report = []
    try:
        runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
        failed = runner.run(test, out=report.append).failed
    finally:
        plt.close("all")
    if failed:
        pytest.fail("".join(report), pytrace=False)
