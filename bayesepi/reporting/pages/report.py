"""Write a result's report, with its tables."""

import inspect
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bayesepi.forecasting.scenario import Scenario
from bayesepi.observations.observations import Observations
from bayesepi.reporting.pages.html import Page
from bayesepi.reporting.pages.kinds import subject_of
from bayesepi.reporting.pages.subject import Subject
from bayesepi.reporting.pages.summary import summarise
from bayesepi.reporting.plots.rt import PolicyDates
from bayesepi.reporting.sections.blocks import Cell, own_style
from bayesepi.reporting.sections.findings import PageOptions
from bayesepi.reporting.tables import write_csv, write_json
from bayesepi.util.errors import BayesEpiError, suggest
from bayesepi.util.files import PathLike, write_text
from bayesepi.util.progress import step


@step("Writing the report")
def write_report(
    result: Any,
    path: PathLike,
    *,
    title: str | None = None,
    days: int,
    scenarios: Sequence[Scenario] = (),
    comparison: Any = None,
    policy_dates: PolicyDates = None,
    holdout: Observations | None = None,
    tables: bool = True,
    **unknown: object,
) -> Path:
    """One self-contained HTML page on a fit, an Rt estimate, a comparison, a batch or a backtest.

    Parameters
    ----------
    path
        The page, such as `italy.html`. A batch's regions get pages in the folder `italy.regions`.
    title
        By default the name of the data.
    days
        How far to forecast. 0 leaves the forecast out.
    scenarios
        Each is shown beside the forecast with no change.
    comparison
        From `be.compare`.
    policy_dates
        Dates to mark on Rt, or a mapping from each to its label. Those of `Periods` are always marked.
    holdout
        Later data, drawn over the forecast.
    tables
        Whether to write `italy.summary.json` and the tables, such as `italy.rt.csv`, beside the page.
    """
    for name in unknown:
        known = list(inspect.signature(write_report).parameters)[2:-1]
        raise BayesEpiError(f"A report has no option {name!r}. {suggest(name, known)}")
    page = Path(path)
    if page.suffix.lower() not in (".html", ".htm") or page.is_dir():
        raise BayesEpiError(f"A report cannot be written to {page}. Name a file that ends in .html.")
    subject = subject_of(result, PageOptions(days, scenarios, comparison, policy_dates, holdout))
    with own_style():
        _write(subject, page, subject.title if title is None else str(title), tables)
    return page


def _write(subject: Subject, path: Path, title: str, with_tables: bool, back: Cell | None = None) -> None:
    """The page comes last, so that whatever it links to is already there."""
    stem = path.name.removesuffix(".html")
    if pages := subject.linked(stem):
        with step("Pages", len(pages)) as writing:
            for page_name in list(pages):
                # Each page's forecasts are let go once it is written.
                linked = pages.pop(page_name)
                _write(linked, path.parent / page_name, linked.title, with_tables, Cell(title, link=f"../{path.name}"))
                writing.advance()
    sections = {heading: blocks for heading, blocks in subject.sections().items() if blocks}
    files = []
    if with_tables:
        for name, table in subject.tables().items():
            if table is not None and len(table):
                file = write_csv(table, path.with_name(f"{stem}.{name}.csv"))
                files.append(Cell(name.replace("_", " "), link=file.name))
        content = summarise(subject) | {"tables": [file.link for file in files]}
        files.append(Cell("summary (JSON)", link=write_json(content, path.with_name(f"{stem}.summary.json")).name))
    page = Page(title, subject.subtitle, subject.answers(), subject.alarm(), sections, files, back)
    write_text(path, page.html())
