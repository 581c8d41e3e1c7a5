"""`be.load`, and the public class of each engine's results."""

from pathlib import Path
from typing import Any

from bayesepi.api.engines import ENGINES
from bayesepi.api.facade import Facade
from bayesepi.api.fit import Fit
from bayesepi.api.least_squares import LeastSquares
from bayesepi.api.nowcasts import Nowcast
from bayesepi.api.regions import Regions
from bayesepi.api.rt import RtEstimate
from bayesepi.core.pooled import PooledResult
from bayesepi.core.storage import Saved, load_result
from bayesepi.nowcasting.result import NowcastResult
from bayesepi.util.files import PathLike, saved

RESULT_CLASSES: dict[str, type[Facade[Any]]] = {
    "nuts": Fit,
    "particles": Fit,
    "filter": RtEstimate,
    "least_squares": LeastSquares,
}


def public_result(result: Saved) -> Any:
    if isinstance(result, NowcastResult):
        return Nowcast(result)
    public_class = RESULT_CLASSES[result.description.name]
    return Regions(result, public_class) if isinstance(result, PooledResult) else public_class(result)


def load(path: PathLike) -> Any:
    """Open a saved `Fit` or `RtEstimate`, a nowcast, or the result of several regions together.

    The file holds data alone, with no pickle and no code, so opening it runs none of its text.

    Parameters
    ----------
    path
        A file that `save` wrote, or a folder in which a command left its result.

    Returns
    -------
    Fit or RtEstimate
        The result that was saved, which gives the same tables and the same seeded forecasts.

    Examples
    --------
    >>> estimate = be.estimate_rt(be.datasets.load("boarding_school"), model="sir")
    >>> be.load(estimate.save("school.nc")).rt.equals(estimate.rt)
    True
    """
    return public_result(load_result(saved(Path(path)), ENGINES.values()))
