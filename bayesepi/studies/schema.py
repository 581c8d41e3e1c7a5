"""The keys of a study file and their types. What the values mean is checked by the code that uses them."""

import datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator
from pydantic_core import PydanticCustomError

from bayesepi.api.defaults import HORIZON_DAYS, SEED, STUDY_ENGINE
from bayesepi.util.errors import suggest

FORMAT_VERSION = 1
UNKNOWN_KEY = "unknown_key"


def _listed(value: object) -> object:
    return value if isinstance(value, list) else [value]


def _by_name(value: object) -> object:
    """A name, or a list of them, stands for a table in which each maps to itself."""
    names = _listed(value) if isinstance(value, str) else value
    return {name: name for name in names} if isinstance(names, list) and all(type(n) is str for n in names) else value


Date = datetime.date | str
Moment = int | Date
Names = Annotated[list[str], BeforeValidator(_listed)]
Table = dict[str, Any]


class Section(BaseModel):
    model_config = ConfigDict(strict=True, frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, content: Any) -> Any:
        for key in content if isinstance(content, dict) else ():
            if key not in cls.model_fields:
                # In TOML a key below a heading belongs to that table, which is easily overlooked.
                misplaced = cls is not Study and key in Study.model_fields
                remedy = "Move it above the first [heading]." if misplaced else suggest(key, cls.model_fields, 30)
                context = {"key": key, "cause": f"{key!r} is not a key here. {remedy}"}
                raise PydanticCustomError(UNKNOWN_KEY, "{cause}", context)
        return content


class Data(Section):
    file: str | None = None
    dataset: str | None = None
    columns: Annotated[dict[str, str | Table] | None, BeforeValidator(_by_name)] = None
    population: float | str | None = None
    name: str | None = None
    where: Table | None = None
    by: Names | None = None
    cumulative: Names | None = None
    out_of: dict[str, str | float | Table] | None = None
    per: dict[str, float] | None = None
    levels: Names | None = None
    start: Date | None = None
    end: Date | None = None
    date: Names | None = None
    reported: str | None = None
    as_of: str | None = None
    date_format: str | None = None
    date_marks: str | None = None
    day_zero: Date | None = None
    period: int | str | None = None
    sheet: int | str | None = None
    header: int | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    missing: Any = None
    duplicates: str | None = None
    negatives: str | None = None
    zeros: str | None = None
    ended: str | None = None


class Settings(Section):
    """What may be said for all models at once, and for each."""

    model: str | None = None
    generation_time: Any = None
    stages: Table = {}
    strata: dict[str, Table] = {}
    params: Table = {}
    initial: Table = {}
    observe: dict[str, Table] = {}
    origin: Date | dict[str, Date] | None = None
    periods: Annotated[list[Moment] | None, BeforeValidator(_listed)] = None


class Sampler(Section):
    draws: int | None = Field(default=None, ge=8)
    tune: int | None = Field(default=None, ge=1)
    chains: int | None = Field(default=None, ge=1)
    target_accept: float | None = Field(default=None, gt=0, lt=1)
    particles: int | None = Field(default=None, ge=1)


class WindowSection(Section):
    start: Moment | None = None
    end: Moment | None = None
    days: int | None = None
    set: Table = {}
    scale: Table = {}


class ScenarioSection(WindowSection):
    name: str
    then: Annotated[list[WindowSection], BeforeValidator(_listed)] = []


def _candidates(value: object) -> object:
    named = _by_name(value)
    if not isinstance(named, dict):
        return named
    return {label: {"model": entry} if isinstance(entry, str) else entry for label, entry in named.items()}


class Study(Settings):
    format_version: int = FORMAT_VERSION
    title: str | None = None
    data: Data
    models: Annotated[dict[str, Settings], BeforeValidator(_candidates)] = {}
    engine: Literal["nuts", "filter", "nowcast"] = STUDY_ENGINE
    max_delay: int | None = Field(default=None, ge=1)
    regions: str | None = None
    auto: bool = False
    stochastic: bool = False
    steps_per_day: int | None = Field(default=None, ge=1)
    holdout: Moment | None = None
    days: int = Field(HORIZON_DAYS, ge=1)
    seed: int = Field(SEED, ge=0)
    sampler: Sampler = Sampler()
    scenarios: Annotated[list[ScenarioSection], BeforeValidator(_listed)] = []
