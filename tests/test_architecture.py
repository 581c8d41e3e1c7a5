"""The rules of docs/architecture.md that the import contract cannot state, read from the source."""

import ast
import re
from collections import Counter
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import bayesepi as be
from bayesepi.problem.likelihoods.base import LIKELIHOODS
from bayesepi.problem.processes.base import Process

PACKAGE = Path(be.__file__).parent
TREES = {path.relative_to(PACKAGE).as_posix(): ast.parse(path.read_bytes()) for path in PACKAGE.rglob("*.py")}
# Public, despite their look: those of named tuples, and of SymPy's printers.
LIBRARY_METHODS = {"_replace", "_asdict", "_fields", "_print"}


@cache
def nodes_of(tree, kind):
    return [node for node in ast.walk(tree) if isinstance(node, kind)]


def nodes(kind, trees=TREES):
    return [(file, node) for file, tree in trees.items() for node in nodes_of(tree, kind)]


source_of = cache(ast.unparse)


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def home(value):
    return value.__module__.removeprefix("bayesepi.").replace(".", "/") + ".py"


def own_names(tree):
    """The attributes that a module defines: methods, fields, and what it sets on `self`."""
    in_classes = [node for _, one in nodes(ast.ClassDef, {"": tree}) for node in ast.walk(one)]
    return (
        {node.name for node in in_classes if isinstance(node, ast.FunctionDef)}
        | {node.id for node in in_classes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
        | {node.attr for node in in_classes if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)}
    )


def test_no_module_uses_anothers_underscore_names():
    imported = [(file, alias.name) for file, alias in nodes(ast.alias) if is_private(alias.name)]
    own = {file: own_names(tree) | LIBRARY_METHODS for file, tree in TREES.items()}
    read = [
        (file, one.attr) for file, one in nodes(ast.Attribute) if is_private(one.attr) and one.attr not in own[file]
    ]
    assert imported + read == []


def test_only_the_lazy_namespace_imports_by_string():
    found = {file for file, node in nodes(ast.Name) if node.id in ("import_module", "__import__")}
    found |= {file for file, node in nodes(ast.Attribute) if node.attr == "import_module"}
    assert found == {"__init__.py"}


def test_no_two_folders_import_each_other():
    imports = {}
    for file, node in nodes(ast.ImportFrom):
        if file == "__init__.py" or not node.module.startswith("bayesepi."):
            continue
        module = node.module.removeprefix("bayesepi.").replace(".", "/")
        for target in (f"{module}/{alias.name}" for alias in node.names):
            while not (PACKAGE / target).is_dir():
                target = target.rpartition("/")[0]
            if target != (folder := file.rpartition("/")[0]):
                imports.setdefault(folder, set()).add(target)
    order = list(TopologicalSorter(imports).static_order())
    assert order.index("util") < order.index("problem") < order.index("api") < order.index("cli")


def test_no_two_classes_share_a_name():
    names = Counter(node.name for _, node in nodes(ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.parametrize("process", Process.__subclasses__(), ids=lambda process: process.__name__)
def test_no_code_asks_which_process_it_holds(process):
    names = {process.__name__, *(kind.__name__ for kind in process.declared_by if kind.__module__ != "builtins")}
    questions = [(file, node.args[1]) for file, node in nodes(ast.Call) if source_of(node.func) == "isinstance"]
    questions += [(file, node.cls) for file, node in nodes(ast.MatchClass)] + nodes(ast.Compare)
    asking = {file for file, node in questions if names & set(re.findall(r"\w+", source_of(node)))}
    assert asking <= {home(process)}


@pytest.mark.parametrize("family", LIKELIHOODS.values(), ids=LIKELIHOODS)
def test_no_code_asks_which_noise_family_it_holds(family):
    # The tables of priors hold SciPy's names for distributions.
    tables = {"model/prior_families.py", "model/distributions.py"}
    elsewhere = {file: TREES[file] for file in TREES.keys() - {home(type(family))} - tables}
    questions = [*nodes((ast.Compare, ast.MatchValue, ast.Subscript), elsewhere), *nodes(ast.Dict, elsewhere)]
    named = {
        file
        for file, question in questions
        for node in ast.walk(question)
        if isinstance(node, ast.Constant) and node.value == family.name
    }
    imported = {file for file, node in nodes(ast.ImportFrom) if type(family).__name__ in {x.name for x in node.names}}
    assert named | imported == set()
