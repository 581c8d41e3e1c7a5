"""A quantity that is log-linear in known covariates: log v_t = log level + sum_j b_j x_tj."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesepi.model.values import Value, check_names, check_value, is_list, plain, require_positive
from bayesepi.problem.processes.base import Effect, ParameterBlock, Process, describe_value
from bayesepi.problem.processes.computed import Coefficients
from bayesepi.problem.processes.known_input import Input, InputProcess, inputs_in_file
from bayesepi.problem.processes.log_linear import LogLinearProcess
from bayesepi.problem.processes.multiplying import Factor
from bayesepi.util import words
from bayesepi.util.arrays import FloatArray, IntArray
from bayesepi.util.errors import BayesEpiError, ModelError, suggest

DEFAULT_EFFECTS = "Normal(0, 0.5)"
REGION = "region"
MOST_COVARIATES = 100
# A covariate this far from 0 makes the level, which holds where all are 0, a far extrapolation.
LARGEST_VALUE = 5.0
ALIKE = 0.95  # the correlation from which two covariates cannot be told apart


@dataclass(frozen=True, init=False, repr=False)
class Regression(Factor):
    """A positive quantity whose log is linear in known covariates, such as a lockdown, mobility or humidity.

    A fit learns each effect, as `beta_effect` along `beta_covariate`, and the value where every covariate is 0, as
    `beta_level`. An effect of -0.7 halves the quantity for each unit of its covariate. See docs/transmission.md.

    Parameters
    ----------
    table
        A DataFrame indexed by date or day number, with a column for each covariate. As in `be.Input`, a value holds
        until the next date. A forecast reads on in the table, and past its end holds the last row and says so. For
        regions whose covariates differ, give a mapping from each to its table, or one table with a `region` column.
    effects
        The prior of every effect, or a dictionary or list with a prior or a number for each column. In a fit of
        several regions, each may be `be.Shared` or `be.Pooled`.
    prior
        The level, as a number or a prior. By default it is the model's own.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"lockdown": [0, 1]}, index=["2020-03-01", "2020-03-23"])
    >>> beta = be.Regression(table, effects=-1.2, prior=0.5)
    >>> start = {"population": 1e6, "origin": "2020-02-29", "initial": {"I": 10}}
    >>> run = be.simulate("sir", days=60, params={"beta": beta, "gamma": 0.2}, **start)
    >>> run.set_index("date")["I"].idxmax().strftime("%d %B")  # the last day before the lockdown
    '22 March'
    """

    table: dict[str, Any]  # an `Input` by column, or such a dictionary by region
    effects: tuple[Value, ...]
    prior: Value | None

    def __init__(
        self, table: "pd.DataFrame | Mapping[str, Any]", effects: Any = DEFAULT_EFFECTS, prior: Value | None = None
    ) -> None:
        regions = _by_region(table)
        columns = next(iter(regions.values())) if regions else _columns(table)
        object.__setattr__(self, "table", regions or columns)
        object.__setattr__(self, "effects", _effects(effects, list(columns)))
        object.__setattr__(self, "prior", None if prior is None else check_value(prior, "Regression prior"))
        require_positive([] if self.prior is None else [self.prior], "Regression prior")

    def __hash__(self) -> int:
        return hash((*self.table, self.effects, self.prior))

    def __repr__(self) -> str:
        return f"Regression({self.table}, effects={list(self.effects)}, prior={self.prior!r})"


def _by_region(table: Any) -> dict[str, dict[str, Input]]:
    """Each region's columns, or nothing if the table is one for all."""
    if isinstance(table, pd.DataFrame) and (table.index.nlevels == 2 or REGION in table):
        rows = table.set_index(REGION, append=True).swaplevel() if table.index.nlevels == 1 else table
        rows = rows.swaplevel() if isinstance(rows.index.get_level_values(0), pd.DatetimeIndex) else rows
        parts = {name: own.droplevel(0) for name, own in rows.groupby(level=0, sort=False)}
        table = {name: own.set_index("date") if "date" in own else own for name, own in parts.items()}
    if not isinstance(table, Mapping) or not table or not all(map(_is_table, table.values())):
        return {}
    regions = {str(name): _columns(own) for name, own in table.items()}
    first, *others = regions
    for name in (name for name in others if regions[name].keys() != regions[first].keys()):
        raise ModelError(f"Regression has other columns for {name!r} than for {first!r}. Give every region the same.")
    return {name: {column: own[column] for column in regions[first]} for name, own in regions.items()}


def _is_table(value: Any) -> bool:
    """Whether it holds columns. One column holds numbers."""
    holds_columns = isinstance(value, Mapping) and bool(value) and not any(map(pd.api.types.is_scalar, value.values()))
    return holds_columns or isinstance(value, pd.DataFrame)


def _columns(table: Any) -> dict[str, Input]:
    if isinstance(table, pd.Series):
        table = table.to_frame("covariate" if table.name is None else table.name)
    if isinstance(table, pd.DataFrame) and isinstance(table.index, pd.RangeIndex) and "date" in table:
        table = table.set_index("date")
    if not isinstance(table, pd.DataFrame | Mapping):
        raise ModelError(f"Regression takes a DataFrame that is indexed by date, not a {type(table).__name__}.")
    columns: dict[str, Input] = {}
    for name, series in table.items():
        if str(name) in columns:
            raise ModelError(f"Regression has two columns named {str(name)!r}. Rename or drop one.")
        try:
            columns[str(name)] = Input(series)
        except BayesEpiError as error:
            raise ModelError(f"Regression, column {str(name)!r}: {error}") from None
    if not 1 <= len(columns) <= MOST_COVARIATES:
        raise ModelError(f"Regression has {len(columns)} covariates. Give it 1 to {MOST_COVARIATES} columns.")
    return columns


def _effects(given: Any, names: list[str]) -> tuple[Value, ...]:
    if isinstance(given, Mapping):
        named = check_names({str(name): one for name, one in given.items()}, names, "effects", "a column of the table")
        given = [named.get(name, DEFAULT_EFFECTS) for name in names]
    listed = list(given) if is_list(given) else [given] * len(names)
    if len(listed) != len(names):
        raise ModelError(f"Regression has {len(names)} columns and {len(listed)} effects. Give one for each column.")
    return tuple(
        check_value(one, f"Regression effect of {name}", DEFAULT_EFFECTS)
        for name, one in zip(names, listed, strict=True)
    )


class RegressionProcess(LogLinearProcess):
    spec: Regression
    declared_by = (Regression,)
    keys = ("regression", "columns", "by", "effects", "prior")

    @cached_property
    def _inputs(self) -> dict[str, InputProcess]:
        if self._is_by_region:
            raise ModelError("Regression has a table for each region. Give the data as a mapping by region too.")
        return {name: InputProcess(column) for name, column in self.spec.table.items()}

    @property
    def _is_by_region(self) -> bool:
        return all(isinstance(one, dict) for one in self.spec.table.values())

    def in_region(self, region: str) -> Process:
        if not self._is_by_region:
            return self
        if region not in self.spec.table:
            raise ModelError(f"Regression has no covariates for {region!r}. {suggest(region, self.spec.table)}")
        return RegressionProcess(replace(self.spec, table=self.spec.table[region]))

    @classmethod
    def parse(cls, table: Mapping[str, Any], folder: Path) -> Regression:
        given, columns = table["regression"], table.get("columns")
        if isinstance(given, str):
            given = inputs_in_file(folder / given, [columns] if isinstance(columns, str) else columns, table.get("by"))
        elif key := next((key for key in ("columns", "by") if table.get(key) is not None), None):
            raise ModelError(f"`{key}` names columns of a file, but `regression` is no file's path. Leave it out.")
        elif isinstance(given, Mapping):
            given = {name: InputProcess.parse({"input": column}, folder) for name, column in given.items()}
        return Regression(given, table.get("effects", DEFAULT_EFFECTS), table.get("prior"))

    def to_plain(self) -> dict[str, Any]:
        table = {name: column.to_plain()["input"] for name, column in self._inputs.items()}
        level = {} if self.spec.prior is None else {"prior": self.spec.prior}
        return {"regression": table, "effects": plain(self.spec.effects)} | level

    def to_code(self) -> str:
        table = {name: dict(column.series) for name, column in self.spec.table.items()}
        return f"be.Regression({table!r}, effects={list(self.spec.effects)!r}, prior={self.spec.prior!r})"

    def describe(self) -> str:
        names, effects = words.joined(list(self.spec.table), 12), self.coefficients().describe()
        return f"{describe_value(self.stated[0])}, with effects of {names} on its log: {effects}"

    def until(self, last: pd.Timestamp, origin: pd.Timestamp) -> Regression:
        return replace(self.spec, table={name: column.until(last, origin) for name, column in self._inputs.items()})

    def without_values(self) -> Regression:
        return Regression(self.spec.table)

    def coefficients(self) -> Coefficients:
        return Coefficients(self.spec.effects, "effect", "covariate", list(self._inputs), "effects")

    def covariates(self, block: ParameterBlock, rows: IntArray) -> FloatArray:
        columns = self._inputs.items()
        by_day = [column.by_day(_place(name, block), block.timeline, 0, int(rows.max())) for name, column in columns]
        return np.column_stack(by_day)[rows - 1]

    def notes(self, block: ParameterBlock, first_day: int, days: int) -> list[str]:
        """What is held past the table's end, and the covariates whose effects these days cannot show."""
        notes = [
            note
            for name, column in self._inputs.items()
            for note in column.notes_past_end(words.capital(_place(name, block)), block.timeline, first_day, days)
        ]
        if first_day or not block.timeline.has_data:
            return notes
        table = pd.DataFrame(self.covariates(block, np.arange(1, days + 1)), columns=list(self.spec.table))
        table = table.loc[:, [isinstance(effect, str) for effect in self.spec.effects]]
        for name, column in table.items():
            if not np.ptp(column):
                notes.append(f"The covariate {name} never changes in the data, so its effect comes from its prior.")
            elif (largest := column.abs().max()) > LARGEST_VALUE:
                notes.append(
                    f"The covariate {name} reaches {largest:,.4g}. Its effect is for one unit, and the level of "
                    f"{block.name} holds where it is 0, so centre and scale it unless their priors allow for that."
                )
        alike = table.corr().abs().where(np.triu(np.ones(table.shape[1], bool), 1)).stack()
        return notes + [
            f"The covariates {one} and {other} move together, so the data say little about either effect alone."
            for one, other in alike.index[alike > ALIKE]
        ]

    def learned_effects(self, block: ParameterBlock, vectors: FloatArray) -> Iterator[Effect]:
        seen = self.covariates(block, np.arange(1, block.timeline.days + 1))
        for position, name in enumerate(self.spec.table):
            if isinstance(self.spec.effects[position], str):
                is_switch, own = set(seen[:, position]) <= {0, 1}, block.parts[1]
                ratios, is_seen = np.exp(vectors[:, own.offset + position]), bool(np.ptp(seen[:, position]))
                yield Effect(
                    "measure" if is_switch else "covariate",
                    block,
                    ratios,
                    label=name,
                    prior=own.priors[own.offset + position],
                    is_seen=is_seen,
                )


def _place(name: str, block: ParameterBlock) -> str:
    return f"the covariate {name} of {block.name}"
