"""From a quantity as users state it, in Python, TOML or JSON, to its `Process`."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from bayesepi.model.values import Spec, check_value, is_symbolic
from bayesepi.problem.processes.base import PROCESSES, Process
from bayesepi.problem.processes.constant import ConstantProcess
from bayesepi.problem.processes.expression import Expression, ExpressionProcess
from bayesepi.util.errors import ModelError, suggest


def parse_process(value: object, place: str, folder: Path = Path()) -> Process:
    """`place` names the quantity in errors. A file that it names is looked for in `folder`."""
    for process in PROCESSES.values():
        if isinstance(value, process.declared_by):
            return process.declared(value, place)
    if is_symbolic(value):
        return ExpressionProcess(Expression(variable=value))
    if isinstance(value, pd.Series | pd.DataFrame):
        raise ModelError(f"{place} is a {type(value).__name__}. For known values by date, give be.Input(series).")
    if not isinstance(value, Mapping):
        return ConstantProcess(check_value(value, place))
    named = next((process for key, process in PROCESSES.items() if key in value), None)
    allowed = named.keys if named else ("prior",)
    # A key such as `sd` belongs to some process, so a key that belongs to none is the likelier slip.
    known = {key for process in PROCESSES.values() for key in process.keys}
    offered = [key for key, process in PROCESSES.items() if not process.is_external]
    for key in sorted(value.keys() - allowed, key=lambda key: key in known):
        choices = suggest(key, sorted({*allowed, *([] if named else offered)} - set(value)))
        raise ModelError(f"{place}: {key!r} is not a key here. {choices}")
    if named is None:
        return ConstantProcess(check_value(value.get("prior"), place))
    try:
        return named.declared(named.parse(value, folder), place)
    except ValueError as error:
        raise ModelError(f"{place}: {error}") from None


def with_default(process: Process | None, default: Spec | None, place: str) -> Process:
    """`process`, with whatever it leaves open taken from `default`."""
    fallback = None if default is None else parse_process(default, place)
    if process is None:
        process, fallback = fallback, None
    first = next(iter(fallback.stated), None) if fallback else None
    if process is None or (not process.stated and first is None):
        raise ModelError(f"{place} has no value and the model gives it no prior. Give it a number or a prior.")
    return process.with_default(first, place)
