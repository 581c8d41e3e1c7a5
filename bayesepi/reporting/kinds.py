"""Which report a result gets."""

from typing import Any

from bayesepi.errors import BayesEpiError
from bayesepi.evaluation.batches import Batch
from bayesepi.evaluation.comparison import Comparison
from bayesepi.evaluation.track_record import Backtest
from bayesepi.filtering.result import RtEstimate
from bayesepi.inference.result import Fit
from bayesepi.reporting.backtests import BacktestReport
from bayesepi.reporting.comparisons import ComparisonReport
from bayesepi.reporting.findings import Options
from bayesepi.reporting.regions import BatchReport
from bayesepi.reporting.single import SingleReport
from bayesepi.reporting.subject import Subject


def subject_of(result: Any, options: Options) -> Subject:
    if isinstance(result, Fit | RtEstimate):
        return SingleReport(result, options)
    if not isinstance(result, Batch | Comparison | Backtest):
        raise BayesEpiError(
            f"A {type(result).__name__} has no report. "
            "Give what be.fit, be.estimate_rt, be.compare, be.batch or be.backtest returns."
        )
    unused = {"comparison": options.comparison, "holdout": options.holdout}
    if not isinstance(result, Batch):
        unused |= {"scenarios": options.scenarios or None, "policy_dates": options.policy_dates}
    for name in (name for name, value in unused.items() if value is not None):
        raise BayesEpiError(f"The report on a {type(result).__name__} has no use for `{name}`. Leave it out.")
    if isinstance(result, Batch):
        return BatchReport(result, options)
    return ComparisonReport(result) if isinstance(result, Comparison) else BacktestReport(result)
