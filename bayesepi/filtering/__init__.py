"""Time-varying Rt by filtering, and the baselines to set beside it."""

from bayesepi.filtering.cori import cori
from bayesepi.filtering.study import study_ekf

__all__ = ["cori", "study_ekf"]
