"""Which report a result gets."""

from typing import Any

from bayesepi.core.pooled import PooledResult
from bayesepi.core.result import Result
from bayesepi.evaluation.backtesting.track_record import TrackRecord
from bayesepi.evaluation.batches import BatchResults
from bayesepi.evaluation.comparison import ComparisonTables
from bayesepi.nowcasting.result import NowcastResult
from bayesepi.reporting.pages.backtests import BacktestReport
from bayesepi.reporting.pages.comparisons import ComparisonReport
from bayesepi.reporting.pages.nowcasts import NowcastReport
from bayesepi.reporting.pages.pooled import PooledReport
from bayesepi.reporting.pages.regions import BatchReport
from bayesepi.reporting.pages.single import SingleReport
from bayesepi.reporting.pages.subject import Subject
from bayesepi.reporting.sections.findings import PageOptions
from bayesepi.util.errors import BayesEpiError

PUBLIC_NAMES = {
    BatchResults: "Batch",
    PooledResult: "result of several regions",
    ComparisonTables: "Comparison",
    TrackRecord: "Backtest",
    NowcastResult: "nowcast",
}


def subject_of(result: Any, options: PageOptions) -> Subject:
    if isinstance(result, Result):
        return SingleReport(result, options)
    if not isinstance(result, BatchResults | PooledResult | ComparisonTables | TrackRecord | NowcastResult):
        raise BayesEpiError(
            f"A {type(result).__name__} has no report. "
            "Give what be.fit, be.estimate_rt, be.nowcast, be.compare, be.batch or be.backtest returns."
        )
    unused: dict[str, Any] = {"comparison": options.comparison, "holdout": options.holdout}
    if not isinstance(result, BatchResults | PooledResult):
        unused |= {"scenarios": options.scenarios or None, "policy_dates": options.policy_dates}
    for name in (name for name, value in unused.items() if value is not None):
        raise BayesEpiError(f"The report on a {PUBLIC_NAMES[type(result)]} has no use for `{name}`. Leave it out.")
    if isinstance(result, NowcastResult):
        return NowcastReport(result)
    if isinstance(result, PooledResult):
        return PooledReport(result, options)
    if isinstance(result, BatchResults):
        return BatchReport(result, options)
    return ComparisonReport(result) if isinstance(result, ComparisonTables) else BacktestReport(result)
