"""`be.compare` and what it returns."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bayesepi.api.backtests import Backtest
from bayesepi.api.facade import Facade, Forwarded, internal, report_on, unwrapped
from bayesepi.api.loading import RESULT_CLASSES
from bayesepi.evaluation.comparison import ComparisonTables
from bayesepi.observations.observations import Observations
from bayesepi.util.errors import BayesEpiError
from bayesepi.util.files import PathLike


class Comparison(Facade[ComparisonTables]):
    """Tables that score several results side by side, as `be.compare` returns them.

    A table that does not apply is empty. docs/comparison.md says how to read each one.

    Attributes
    ----------
    rmse : DataFrame
        Root mean squared errors, indexed by `model, window, stream`. The windows are `fit` and `holdout`. `rmse` is the
        error of the median curve, `median, lower, upper` describe the draws' own errors, and `values` counts the
        observations.
    loo : DataFrame
        The leave-one-date-out cross-validation of the posteriors, over the observations that all of them fit, indexed
        by `model` with the best first. It holds the expected log predictive density `elpd` with its `se`, the
        difference from the best `elpd_diff` with its `dse`, and `p_loo, pareto_k_max, pareto_k_high, dates`.
    pareto_k : DataFrame
        The Pareto k diagnostic of that cross-validation, with a row for each date and a column for each model.
    scores : DataFrame
        The scores on the hold-out, indexed by `model, stream`: `wis, wis_log, coverage_50, coverage_95`, and the number
        of `values`.
    long_run : DataFrame
        Each compartment's size after ten years at the latest rates, indexed by `model, compartment`.
        `median, lower, upper` describe the size, `p_zero` is the probability that it is below one person, and
        `falls_to_zero` says whether the median is.
    backtest : DataFrame
        The backtest's summary, indexed by `model, stream`.
    shared : dict
        For each window, the streams on which every result was scored against the same values.
    ok : bool
        Whether every result, and every fit of the backtest, can be trusted.
    warnings : list of str
        Why any result cannot be trusted, under its name. Such a result is still scored.
    notes : list of str
        What was left out of which table, and what else qualifies the scores.
    """

    rmse = Forwarded[pd.DataFrame]()
    loo = Forwarded[pd.DataFrame]()
    pareto_k = Forwarded[pd.DataFrame]()
    scores = Forwarded[pd.DataFrame]()
    long_run = Forwarded[pd.DataFrame]()
    backtest = Forwarded[pd.DataFrame]()
    shared = Forwarded[dict[str, list[str]]]()
    ok = Forwarded[bool]()
    warnings = Forwarded[list[str]]()
    notes = Forwarded[list[str]]()

    def summary(self) -> pd.DataFrame:
        """Give each result's main scores in one row. Every mean is over the shared streams alone.

        Returns
        -------
        DataFrame
            Indexed by `model`, in the order given, with those of these columns that apply. `rmse_fit` is the error in
            the fit. A hold-out adds `rmse_holdout, wis, coverage_50, coverage_95`, posteriors add
            `elpd_diff, dse, pareto_k_max`, and a backtest adds columns that start with `backtest_`. `persists` names
            the compartments that people pass through and that still never empty. `ok` says whether the result can be
            trusted.

        Examples
        --------
        >>> school = be.datasets.load("boarding_school")
        >>> comparison = be.compare([be.least_squares("sir", school), be.least_squares("seir", school)])
        >>> comparison.summary()["rmse_fit"].round().to_dict()
        {'sir': 17.0, 'seir': 15.0}
        """
        return internal(self).summary()

    def to_dict(self) -> dict[str, Any]:
        """Give the whole comparison in types that JSON can hold.

        Returns
        -------
        dict
            `ok`, `warnings`, `notes` and `shared` as in the attributes, and `summary` and each table as a list of rows.

        Examples
        --------
        >>> school = be.datasets.load("boarding_school")
        >>> (row,) = be.compare([be.least_squares("sir", school)]).to_dict()["summary"]
        >>> row["model"], round(row["rmse_fit"])
        ('sir', 17)
        """
        return internal(self).to_dict()

    def report(self, path: PathLike, **options: Any) -> Path:
        """Write a self-contained HTML page that says which model does best and how firmly, with scores and curves.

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
        >>> comparison = be.compare([be.least_squares("sir", school), be.least_squares("seir", school)])
        >>> page = comparison.report("models.html")
        >>> page.name, page.with_name("models.rmse.csv").exists()
        ('models.html', True)
        """
        return report_on(self, path, options)


def compare(
    fits: Mapping[str, Any] | Sequence[Any] | Backtest,
    holdout: Observations | None = None,
    *,
    backtest: Backtest | None = None,
) -> Comparison:
    """Score fitted models against their data, against later data, and against each other.

    The fit is measured by its root mean squared error, and forecasts of later data also by the weighted interval score
    (Bracher et al. 2021). Posteriors are compared by leave-one-out cross-validation with Pareto-smoothed importance
    sampling (Vehtari et al. 2017), which leaves out one date at a time. See docs/comparison.md.

    Parameters
    ----------
    fits
        Results of `be.fit`, `be.least_squares` or `be.estimate_rt`, in a mapping by name or in a list, where their
        models name them. It may also be the result of `be.backtest` alone.
    holdout
        Data that go on after the fitted data end. Only the later dates are used.
    backtest
        The result of `be.backtest`, whose scores join those of the fits with the same names.

    Returns
    -------
    Comparison
        A table for each kind of score, and a `summary` with a row for each result.

    Examples
    --------
    >>> school = be.datasets.load("boarding_school")
    >>> early = school.until("1978-02-01")
    >>> fits = {"posterior": be.fit("sir", early, seed=1, progress=False), "point": be.least_squares("sir", early)}
    >>> be.compare(fits, holdout=school).scores["values"].to_dict()  # the days on which each forecast was scored
    {('posterior', 'I'): 3, ('point', 'I'): 3}
    """
    if isinstance(fits, Backtest) and backtest is None:
        return compare({}, holdout, backtest=fits)
    if not isinstance(backtest, Backtest | None):
        raise BayesEpiError(f"`backtest` must come from be.backtest, not be a {type(backtest).__name__}.")
    listed = list(fits.values()) if isinstance(fits, Mapping) else list(fits) if isinstance(fits, list | tuple) else []
    if not listed and (backtest is None or holdout is not None):
        raise BayesEpiError("Give the results to compare by name, such as {'sir': fit, 'seir': other_fit}.")
    for result in listed:
        if not isinstance(result, tuple(RESULT_CLASSES.values())):
            raise BayesEpiError(
                f"A {type(result).__name__} cannot be compared. Give what be.fit, be.least_squares or "
                "be.estimate_rt returns for one region."
            )
    names = (
        list(map(str, fits))
        if isinstance(fits, Mapping)
        else [internal(result).problem.model.name for result in listed]
    )
    if len(set(names)) < len(names):
        raise BayesEpiError("Two results have the same name. Give them as a mapping from a label to each.")
    return Comparison(
        ComparisonTables(dict(zip(names, map(internal, listed), strict=True)), holdout, unwrapped(backtest))
    )
