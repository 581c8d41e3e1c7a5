"""The options that several commands share. Each group turns its flags into Python arguments."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayesepi.api.defaults import HORIZON_DAYS
from bayesepi.cli import values
from bayesepi.util.errors import BayesEpiError, positive_number

if TYPE_CHECKING:
    from bayesepi.studies.sources import Source

Many = list[str] | None
DATA, FILE, MODEL, REPORTING = "Data", "Where a file is ambiguous", "Model", "How each stream is reported"
SAMPLER, REGIONS, FORECAST = "Sampler", "Many regions or fits", "Forecast and report"


def flag(name: str, value: str | None, text: str, heading: str | None = None, **more: Any) -> Any:
    return typer.Option(name, metavar=value, help=text, rich_help_panel=heading, **more)


def argument(value: str, text: str) -> Any:
    return typer.Argument(metavar=value, help=text, show_default=False)


DataFile = Annotated[
    str,
    argument(
        "FILE",
        "A CSV, TSV, spreadsheet or Parquet file; a folder of dated releases; or a built-in data set: "
        "diamond_princess, boarding_school, jakarta, provinces, covidmeter.",
    ),
]
SavedResult = Annotated[Path, argument("RESULT", "A saved fit.nc or rt.nc, or the folder that holds it.")]
Out = Annotated[Path, flag("--out", "DIR", "The folder that receives the files.")]
MaybeOut = Annotated[Path | None, flag("--out", "DIR", "A folder to write the tables to.")]
Json = Annotated[bool, flag("--json", None, "Print JSON, and nothing else, on standard output.")]
Seed = Annotated[int | None, flag("--seed", "N", "The same seed gives the same result.", min=0)]
Holdout = Annotated[
    str | None, flag("--holdout", "DAYS|DATE", "Keep the last days, or those from a date on, to score the forecast.")
]
Every = Annotated[str, flag("--every", "day|week", "Daily values, or weekly totals.")]
MaxDelay = Annotated[
    int | None, flag("--max-delay", "DAYS", "After how many days a count is final; by default as the data show.", min=1)
]
WeekEnds = Annotated[
    str | None, flag("--week-ends", "DAY", "The last day of a week: as in weekly data, or else Saturday.")
]
Stochastic = Annotated[
    bool, flag("--stochastic", None, "Move whole people at random, as a small outbreak needs.", MODEL)
]
StepsPerDay = Annotated[
    int | None, flag("--steps-per-day", "N", "With --stochastic: the steps of a day; by default from the rates.", MODEL)
]
SCENARIO_HELP = (
    f"As in {values.SCENARIO_EXAMPLE}. NAME*X scales and NAME=X sets; start, end and days time it. "
    "Repeat a scenario's name to chain a further window."
)


@dataclass
class Reading:
    columns: Annotated[
        Many,
        flag(
            "--column",
            "STREAM=COLUMN",
            "The column for a flow or compartment, such as cases=new_cases. Repeat it. Without it, columns that are "
            "named for streams are used, or the only column of counts. Where each row is one case, name the dates.",
            DATA,
        ),
    ] = None
    cumulative: Annotated[Many, flag("--cumulative", "STREAM", "A stream that is a running total.", DATA)] = None
    out_of: Annotated[
        Many,
        flag("--out-of", "STREAM=COLUMN", "A count's denominator: a column, another stream, or one number.", DATA),
    ] = None
    per: Annotated[Many, flag("--per", "STREAM=N", "A stream that is a rate, as in cases=100000.", DATA)] = None
    where: Annotated[
        Many,
        flag("--where", "COLUMN=VALUE", "Keep these rows. STREAM:COLUMN=VALUE does so for one stream.", DATA),
    ] = None
    group_columns: Annotated[
        Many, flag("--group-column", "COLUMN", "Read each stream for each group in this column, as cases[65+].", DATA)
    ] = None
    date: Annotated[Many, flag("--date", "COLUMN", "The column of dates. Repeat it for year and week.", DATA)] = None
    reported: Annotated[
        str | None, flag("--reported", "COLUMN", "The date on which each row was reported; rows add up.", DATA)
    ] = None
    as_of: Annotated[
        str | None, flag("--as-of", "COLUMN", "The release in which each row stood; later rows replace earlier.", DATA)
    ] = None
    start: Annotated[str | None, flag("--start", "DATE", "The first date to use, such as 2020-09-14.", DATA)] = None
    end: Annotated[str | None, flag("--end", "DATE", "The last date to use.", DATA)] = None
    population: Annotated[
        str | None,
        flag(
            "--population", "N", "The number of people, or its column; with --by, also a file of region,number.", DATA
        ),
    ] = None
    name: Annotated[str | None, flag("--name", "TEXT", "What to call the place.", DATA)] = None
    sheet: Annotated[str | None, flag("--sheet", "NAME", "The sheet's name, or its position from 0.", FILE)] = None
    header: Annotated[int | None, flag("--header", "LINE", "The header's line number, or 0 for none.", FILE)] = None
    encoding: Annotated[str | None, flag("--encoding", "NAME", "Such as utf-8 or cp1252.", FILE)] = None
    separator: Annotated[str | None, flag("--separator", "CHAR", "Such as ';' or tab.", FILE)] = None
    decimal: Annotated[str | None, flag("--decimal", "CHAR", "The decimal mark: '.' or ','.", FILE)] = None
    missing: Annotated[Many, flag("--missing", "TEXT", "A cell that stands for no value, such as -999.", FILE)] = None
    date_format: Annotated[
        str | None,
        flag("--date-format", "FORM", "dmy, mdy, ymd, iso_week, mmwr_week, month, days, excel, unix or %d%m%Y.", FILE),
    ] = None
    day_zero: Annotated[str | None, flag("--day-zero", "DATE", "The date of day 0, for day numbers.", FILE)] = None
    period: Annotated[
        str | None, flag("--period", "SPAN", "What a count covers: day, week, month, uneven, or days.", FILE)
    ] = None
    date_marks: Annotated[
        str | None, flag("--date-marks", "end|start", "Which end of its period a count is dated by.", FILE)
    ] = None
    levels: Annotated[Many, flag("--levels", "STREAM", "A stream that is a level, not a count.", FILE)] = None
    duplicates: Annotated[
        str | None, flag("--duplicates", "HOW", "Two values on a date: refuse (default), sum, first, last.", FILE)
    ] = None
    negatives: Annotated[
        str | None, flag("--negatives", "HOW", "Negative counts: redistribute (default), missing, keep, refuse.", FILE)
    ] = None
    zeros: Annotated[
        str | None, flag("--zeros", "HOW", "Zeros on days without a report: merge (default), keep.", FILE)
    ] = None
    ended: Annotated[
        str | None, flag("--ended", "HOW", "A running total that freezes: missing (default), keep.", FILE)
    ] = None

    def source(self, file: str) -> "Source":
        from bayesepi.studies.sources import Source, file_or_data_set

        options = {name: value for name, value in vars(self).items() if value not in (None, [])}
        columns: dict[str, Any] = values.pairs(options.pop("columns", ()), "--column", "cases=new_cases", bare="{}")
        rows: dict[str | None, dict[str, Any]] = {}
        for text in options.pop("where", ()):
            name, value = values.pair(text, "--where", "state=Ohio")
            stream, colon, column = name.partition(":")
            chosen, name = (
                (rows.setdefault(stream, {}), column)
                if colon and stream in columns
                else (rows.setdefault(None, {}), name)
            )
            earlier = chosen.get(name, [])
            chosen[name] = [*([earlier] if isinstance(earlier, str) else earlier), value] if earlier else value
        if where := rows.pop(None, None):
            options["where"] = where
        columns |= {str(stream): (columns[str(stream)], own) for stream, own in rows.items()}
        options |= {name: values.all_items(options[name]) for name in ("cumulative", "levels") if name in options}
        for name, example in (("out_of", "cases=tests"), ("per", "cases=100000")):
            if given := values.pairs(options.get(name), f"--{name.replace('_', '-')}", example):
                options[name] = {stream: values.number_or_text(text) for stream, text in given.items()}
        return Source(file_or_data_set(file), columns or None, _population(options.pop("population", None)), options)


def _population(text: str | None) -> float | str | Path | None:
    if text is None:
        return None
    if not isinstance(number := values.number_or_text(text), str):
        return positive_number(number, "--population")
    return Path(text) if Path(text).is_file() or Path(text).suffix in (".csv", ".tsv", ".xlsx") else text


@dataclass
class Sampling:
    constant: Annotated[
        bool, flag("--constant", None, "Fit the model as written, even to more than six weeks.", MODEL)
    ] = False
    draws: Annotated[int | None, flag("--draws", "N", "Draws a chain; by default as many as it takes.", SAMPLER)] = None
    tune: Annotated[int | None, flag("--tune", "N", "Tuning steps a chain.", SAMPLER)] = None
    chains: Annotated[int | None, flag("--chains", "N", "The number of chains; 4 by default.", SAMPLER)] = None
    target_accept: Annotated[
        float | None, flag("--target-accept", "P", "Raise it toward 1 against divergences.", SAMPLER)
    ] = None
    stochastic: Stochastic = False
    steps_per_day: StepsPerDay = None
    particles: Annotated[
        int | None,
        flag("--particles", "N", "With --stochastic: the filter's; by default as many as it takes.", SAMPLER),
    ] = None

    def sampler_settings(self) -> dict[str, Any]:
        stated = {
            name: value
            for name, value in vars(self).items()
            if name != "constant" and value is not None and value is not False
        }
        return stated | {"auto": not self.constant}


@dataclass
class ParallelOptions:
    by: Annotated[
        str | None, flag("--by", "COLUMN", "Run each region in this column. Running it again resumes.", REGIONS)
    ] = None
    pooled: Annotated[
        bool, flag("--pooled", None, "Estimate the regions together, each learning from all.", REGIONS)
    ] = False
    share: Annotated[Many, flag("--share", "NAME", "With --pooled: a parameter that is the same in all.", REGIONS)] = (
        None
    )
    pool: Annotated[Many, flag("--pool", "NAME", "With --pooled: one that lies around a common value.", REGIONS)] = None
    workers: Annotated[int | None, flag("--workers", "N", "Local processes; by default one a core.", REGIONS)] = None
    scheduler: Annotated[
        str | None, flag("--scheduler", "ADDRESS", "A Dask scheduler, in place of local processes.", REGIONS)
    ] = None
    timeout: Annotated[float | None, flag("--timeout", "SECONDS", "The time limit of each fit.", REGIONS)] = None

    def execution(self) -> dict[str, Any]:
        return {
            name: value for name in ("workers", "scheduler", "timeout") if (value := getattr(self, name)) is not None
        }

    def scopes(self) -> dict[str, str]:
        """By parameter, the key of its table: `shared` or `pooled`."""
        if self.pooled and self.by is None:
            raise BayesEpiError("`pooled` is for many regions. Give `by` too, or leave it out.")
        shared, pooled = values.all_items(self.share), values.all_items(self.pool)
        if (shared or pooled) and not self.pooled:
            raise BayesEpiError(f"`{'share' if shared else 'pool'}` goes with `pooled`. Add that, or leave it out.")
        for name in set(shared) & set(pooled):
            raise BayesEpiError(f"{name} cannot have both `share` and `pool`. Keep one.")
        return dict.fromkeys(shared, "shared") | dict.fromkeys(pooled, "pooled")


@dataclass
class Ahead:
    days: Annotated[int, flag("--days", "N", "How far to forecast.", FORECAST, min=1)] = HORIZON_DAYS
    scenario: Annotated[Many, flag("--scenario", "TEXT", SCENARIO_HELP, FORECAST)] = None


@dataclass
class ReportOptions(Ahead):
    title: Annotated[str | None, flag("--title", "TEXT", "The report's title.", FORECAST)] = None
    policy_dates: Annotated[
        Many, flag("--policy-date", "DATE=LABEL", "A date to mark on the figure of Rt.", FORECAST)
    ] = None

    def options(self) -> dict[str, Any]:
        from bayesepi.util.dates import as_date, iso

        marks = values.pairs(self.policy_dates, "--policy-date", "2020-09-14=lockdown", bare="{}")
        dated = {iso(as_date(date, "--policy-date")): label for date, label in marks.items()}
        return {"title": self.title, "policy_dates": dated or None}
