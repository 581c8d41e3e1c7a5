"""A Griffe extension that makes the reference show each argument as a user meets it."""

import inspect
import re
from typing import Any

import griffe


class AsUsersSeeThem(griffe.Extension):
    def on_function_instance(self, *, func: griffe.Function, **_: Any) -> None:
        _part_shared_entries(func.docstring)
        named = [one for one in func.parameters if isinstance(one.default, griffe.ExprName | griffe.ExprAttribute)]
        if named and func.docstring and func.docstring.value.count("\nParameters\n"):
            # A default such as HORIZON_DAYS is shown by its value.
            actual = inspect.signature(griffe.dynamic_import(func.path)).parameters
            for one in named:
                one.default = repr(actual[one.name].default)

    def on_class_members(self, *, cls: griffe.Class, **_: Any) -> None:
        _part_shared_entries(cls.docstring)
        if cls.name == "Facade":  # users are given these objects, and never make them
            cls.del_member("__init__")


def _part_shared_entries(docstring: griffe.Docstring | None) -> None:
    """In `start, end`, Griffe would give every name the type and the default of the first."""

    def parted(entry: re.Match[str]) -> str:
        return "".join(f"{name}\n{entry[2]}" for name in entry[1].split(", "))

    if docstring:
        docstring.value = re.sub(r"^(\w+(?:, \w+)+)\n((?: +.*\n)+)", parted, f"{docstring.value}\n", flags=re.MULTILINE)
