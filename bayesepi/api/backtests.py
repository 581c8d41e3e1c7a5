"""`be.backtest` and what it returns."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesepi.api.defaults import BACKTEST_ENGINE, HORIZON_DAYS, SEED
from bayesepi.api.engines import engine_named, with_chance
from bayesepi.api.facade import Facade, Forwarded, internal, report_on, unwrapped
from bayesepi.api.model import ModelArgument
from bayesepi.evaluation.backtesting.planning import Candidates, run_backtest
from bayesepi.evaluation.backtesting.track_record import BASELINE, TrackRecord
from bayesepi.nowcasting.result import NOWCAST
from bayesepi.observations.observations import Observations
from bayesepi.parallel.runner import Execution
from bayesepi.problem.declaration import get_model
from bayesepi.util.dates import DateLike
from bayesepi.util.errors import BayesEpiError
from bayesepi.util.files import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Backtest(Facade[TrackRecord]):
    """Forecasts from past origins and their scores, as `be.backtest` returns them.

    The flat baseline appears in the forecasts and scores as the model `baseline`. docs/scores.md defines each score.

    Attributes
    ----------
    fits : DataFrame
        A row for each fit, with the columns `model, region, origin, status, message`. A fit that is `ok` or `not ok`
        (it did not converge, or failed a check) is scored. One that `failed`, `timed out`, `crashed` or was `skipped`
        for want of anything to score has no forecast.
    forecasts : DataFrame
        A row for each quantile of each forecast, with the columns `model, region, origin, stream, horizon, date`, which
        name the forecast, and `quantile, value, observed, ok`.
    scores : DataFrame
        A row for each forecast, with the columns that name it, `observed`, `median`, the scores and `ok`. The scores
        are the weighted interval score and its parts on the natural and the log scale, `crps`, and whether the 50% and
        95% intervals held the outcome.
    ok : bool
        Whether every fit that was tried finished and passed its checks.
    warnings : list of str
        For each model, how many fits had each status other than `ok`, with the cause of the first.
    every : str
        The unit of `horizon`, which is `"day"` or `"week"`.
    """

    fits = Forwarded[pd.DataFrame]()
    forecasts = Forwarded[pd.DataFrame]()
    scores = Forwarded[pd.DataFrame]()
    ok = Forwarded[bool]()
    warnings = Forwarded[list[str]]()
    every = Forwarded[str]()

    def summary(self, by: str | Sequence[str] = "stream") -> pd.DataFrame:
        """Average the scores of each model's forecasts, and set them against the baseline's.

        The scores are the weighted interval score, WIS (Bracher et al. 2021), and the continuous ranked probability
        score, CRPS (Gneiting and Raftery 2007). Lower is better for both.

        Parameters
        ----------
        by
            The name or names by which to group the forecasts: `stream`, `horizon`, `region`, `origin` or `date`.

        Returns
        -------
        DataFrame
            Indexed by `model` and the names in `by`. `forecasts` counts the forecasts. `relative_wis` is the model's
            summed WIS over the baseline's, so that below 1 is better than the baseline, and `rmse` is the error of the
            median. Then come the means of `wis`, its parts `dispersion, underprediction, overprediction`, `crps`,
            `coverage_50` and `coverage_95`. A column that ends in `_log` is the same score after log(x + 1).
            `fits_not_ok` and `fits_failed` count the model's fits, within the region or origin when grouped by those.

        Examples
        --------
        >>> school = be.datasets.load("boarding_school")
        >>> record = be.backtest("sir", school, origins="1978-01-29", days=5, workers=1, progress=False)
        >>> table = record.summary(by="stream")
        >>> table["forecasts"].to_dict()
        {('baseline', 'I'): 5, ('sir', 'I'): 5}
        >>> bool(table.loc[("sir", "I"), "relative_wis"] < 1)
        True
        """
        return internal(self).summary(by)

    def calibration(self, by: str | Sequence[str] = "stream") -> pd.DataFrame:
        """Compute the empirical coverage of each central prediction interval: the share of outcomes that it held.

        Parameters
        ----------
        by
            The name or names by which to group the forecasts: `stream`, `horizon`, `region`, `origin` or `date`.

        Returns
        -------
        DataFrame
            A row for each model, group and interval. The columns are `model`, the names in `by`, the nominal
            probability `interval`, the share `coverage`, and the number of `forecasts`. In a calibrated forecast,
            `coverage` equals `interval`.

        Examples
        --------
        >>> school = be.datasets.load("boarding_school")
        >>> record = be.backtest("sir", school, origins="1978-01-29", days=5, workers=1, progress=False)
        >>> table = record.calibration()
        >>> list(table.columns)
        ['model', 'stream', 'interval', 'coverage', 'forecasts']
        >>> table["interval"].unique().tolist()
        [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98]
        """
        return internal(self).calibration(by)

    def plot(self, kind: str | None = None, *, stream: str | None = None, ax: Any = None) -> "Figure":
        """Draw each model's skill, as its relative log-scale WIS by horizon, and the coverage of its intervals.

        Parameters
        ----------
        kind
            `"skill"` or `"calibration"` draws that panel alone. By default both are drawn.
        stream
            The stream to draw. By default all that were scored.
        ax
            Matplotlib axes to draw on, one for each panel. A single one gets the first stream's calibration, unless
            `kind` and `stream` choose another panel. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, with a panel for each stream and kind.

        Examples
        --------
        >>> school = be.datasets.load("boarding_school")
        >>> record = be.backtest("sir", school, origins="1978-01-29", days=5, workers=1, progress=False)
        >>> figure = record.plot()
        >>> [panel.get_title("left") for panel in figure.axes]
        ['I: forecast error', 'I: calibration']
        """
        from bayesepi.reporting.plots.backtests import plot_backtest

        return plot_backtest(internal(self), kind, stream=stream, ax=ax)

    def report(self, path: PathLike, **options: Any) -> Path:
        """Write a self-contained HTML page on each model's skill against the baseline, and on its calibration.

        Parameters
        ----------
        path
            The page's file name, which ends in `.html`. The tables go beside it, in files that start with its name.
        **options
            `title` heads the page, and `tables=False` writes the page alone. See docs/reports.md.

        Returns
        -------
        pathlib.Path
            The path of the page.

        Examples
        --------
        >>> school = be.datasets.load("boarding_school")
        >>> record = be.backtest("sir", school, origins="1978-01-29", days=5, workers=1, progress=False)
        >>> page = record.report("record.html")
        >>> page.name, page.with_name("record.scores.csv").exists()
        ('record.html', True)
        """
        return report_on(self, path, options)


def backtest(
    model: ModelArgument | Sequence[ModelArgument] | Mapping[str, ModelArgument | Mapping[str, Any]],
    data: Observations | Mapping[str, Observations | Exception],
    *,
    origins: DateLike | Iterable[DateLike] | None = None,
    days: int = HORIZON_DAYS,
    engine: str = BACKTEST_ENGINE,
    every: str = "day",
    week_ends: str | None = None,
    streams: Sequence[str] | None = None,
    vintages: Mapping[Any, Any] | None = None,
    pooled: bool = False,
    max_delay: int | None = None,
    out: PathLike | None = None,
    seed: int | None = SEED,
    scheduler: Any = None,
    workers: int | None = None,
    timeout: float | None = None,
    progress: bool = True,
    **arguments: Any,
) -> Backtest:
    """Measure how well models would have forecast the past, by evaluation on a rolling origin.

    At each origin, a model is fitted to the data up to that day, and its forecast is scored against the later data by
    the weighted interval score (Bracher et al. 2021). A flat baseline, which carries on the last level or the last
    week's mean count, is scored beside it. See docs/scores.md.

    Data with report dates or releases are taken as they stood at each origin. Their nowcasts are then scored too, as
    the model `nowcast` at horizons of 0 and below, where the baseline is the count as it was reported.

    Parameters
    ----------
    model
        A model as for `be.fit`, or a list of them. It may also be a mapping from a label to a model, or to the
        arguments that are that model's own: `{"classical": {"model": "sirq", "engine": "least_squares"}}`.
        `"nowcast"` scores nowcasts alone.
    data
        One region's `Observations`, or a mapping from regions to theirs. Forecasts are scored against these data.
    origins
        The last day that each forecast may see. By default the vintages' dates, or else up to 8 weekly origins that
        leave 21 days to fit and `days` to score.
    days
        How many days after each origin to forecast and score.
    engine
        How to fit: `"filter"` (`be.estimate_rt`), `"nuts"` (`be.fit`) or `"least_squares"` (`be.least_squares`).
        `"particles"` is `be.fit` with `stochastic=True`.
    every
        `"day"` scores each value as it was reported. `"week"` scores weekly totals, and levels on a week's last day.
    week_ends
        The day on which weeks end, such as `"Sunday"`. By default weeks end as those of weekly data do, and otherwise
        on Saturday.
    streams
        The streams to score. By default all that a model forecasts.
    vintages
        The data as they were known, by date of publication (within a mapping by region, if `data` is one). An origin
        uses the latest that is not after it. Without vintages, a fit sees later revisions of earlier days.
    pooled
        Whether to estimate all the regions together at each origin, as `be.fit` and `be.estimate_rt` do with a mapping.
        A model's own entry may set it too, so that the two ways are scored side by side.
    max_delay
        Nowcasts are of each count as it stood so many days after its date. By default that is when 95% of the
        revisions are in.
    out, seed, scheduler, workers, timeout, progress
        As for `be.batch`, with one model's fit at one origin in place of a region.
    **arguments
        Further arguments of the engine's function, such as `params`. `population` may be a mapping by region. `Periods`
        lose their dates after each origin.

    Returns
    -------
    Backtest
        Every forecast with its scores, and the status of every fit.

    Examples
    --------
    >>> school = be.datasets.load("boarding_school")
    >>> record = be.backtest("sir", school, origins=["1978-01-28", "1978-01-30"], days=3, workers=1, progress=False)
    >>> record.fits["status"].tolist()
    ['ok', 'ok']
    >>> record.scores.groupby("model").size().to_dict()
    {'baseline': 6, 'sir': 6}
    """
    execution = Execution(out, seed, scheduler, workers, timeout, progress)
    if isinstance(model, Observations):
        raise BayesEpiError("The model comes first: be.backtest('seird', data).")
    regions = list(data) if isinstance(data, Mapping) else []
    if isinstance(model, str) and model == NOWCAST:
        for name in arguments:
            raise BayesEpiError(f"A nowcast fits no epidemic model, and has no use for `{name}`. Leave it out.")
        candidates, together = Candidates(), list[str]()
    else:
        candidates, together = _candidates(unwrapped(model), {"engine": engine, "pooled": pooled, **arguments}, regions)
    return Backtest(
        run_backtest(
            candidates,
            data,
            execution,
            origins=origins,
            days=days,
            every=every,
            week_ends=week_ends,
            streams=streams,
            vintages=vintages,
            pooled=together,
            max_delay=max_delay,
        )
    )


def _candidates(models: Any, arguments: Mapping[str, Any], regions: Sequence[str]) -> tuple[Candidates, list[str]]:
    """Also the labels of those that are pooled."""
    if not isinstance(models, Mapping):
        listed = [get_model(one) for one in (models if isinstance(models, list | tuple) else [models])]
        models = {one.name: one for one in listed}
        if len(models) < len(listed):
            raise BayesEpiError("Two models have the same name. Give them as a mapping from a label to each.")
    if not models or {BASELINE, NOWCAST} & set(models) or not all(isinstance(label, str) for label in models):
        raise BayesEpiError(
            f"Give one or more models, each labelled by a text other than {BASELINE!r} and {NOWCAST!r}."
        )
    candidates, pooled = {}, list[str]()
    for label, entry in models.items():
        given = {**arguments, **(entry if isinstance(entry, Mapping) else {"model": entry})}
        chosen, given = with_chance(engine_named(given.pop("engine")), given)
        if (is_pooled := given.pop("pooled")) not in (True, False):
            raise BayesEpiError(f"`pooled` must be True or False, not {is_pooled!r}.")
        if is_pooled and not chosen.can_pool:
            raise chosen.description.refusal("estimate several regions together")
        candidates[label], pooled = (chosen, chosen.check_arguments(given, regions)), pooled + [label] * is_pooled
    return candidates, pooled
