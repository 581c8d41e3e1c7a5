"""`nowcast`: what the newest counts will become."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from bayesepi.api.defaults import SEED
from bayesepi.cli import showing, terminal
from bayesepi.cli.options import DataFile, Json, MaxDelay, Out, Reading, Seed, flag

if TYPE_CHECKING:
    from bayesepi.studies.nowcasting import NowcastStudy


def nowcast(
    file: DataFile,
    reading: Reading,
    max_delay: MaxDelay = None,
    by: Annotated[str | None, flag("--by", "COLUMN", "Nowcast each region in this column, with pooled delays.")] = None,
    title: Annotated[str | None, flag("--title", "TEXT", "The report's title.")] = None,
    out: Out = Path("bayesepi-nowcast"),
    seed: Seed = SEED,
    as_json: Json = False,
) -> bool:
    """Estimate what the newest counts will become once their reports are in.

    The data need a second date: --reported where rows add up, or --as-of where later rows replace earlier ones. A
    folder of dated files, or a table with the columns d0, d1, d2 and so on, needs neither. DIR receives report.html,
    nowcast.nc, CSV tables and report.summary.json.

    \b
    Examples:
      bayesepi nowcast line_list.csv --date onset --reported report_date
      bayesepi nowcast vintages.csv --column admissions=value --as-of release --by state
      bayesepi nowcast releases/ --column cases=new_cases --max-delay 40
    """
    from bayesepi.studies.nowcasting import NowcastStudy

    source = reading.source(file)
    source.require_releases()
    return carried_out(
        NowcastStudy(source.regions(by) if by else source.read(), source.file, max_delay, seed, title), out, as_json
    )


def carried_out(study: "NowcastStudy", out: Path, as_json: bool) -> bool:
    showing.prepare(out, study.file)
    made, report = study.carry_out(out, terminal.tell)
    return showing.result([made], report, as_json)
