"""Verdicts on what several regions have in common: the shared values, the common ones, and the spreads."""

import numpy as np
import pandas as pd

from bayesepi.core.pooled import PooledResult
from bayesepi.identifiability.practical.assessment import COLUMNS, verdict_rows
from bayesepi.identifiability.practical.information import information_at
from bayesepi.identifiability.practical.measures import Marginal, PowerScaling
from bayesepi.identifiability.practical.prior_shifts import PriorShifts
from bayesepi.identifiability.practical.ridges import find_ridges
from bayesepi.identifiability.practical.unknowns import DRAWS, Unknown
from bayesepi.problem.hierarchy import Hierarchy
from bayesepi.problem.labels import value_labels
from bayesepi.util.random_streams import random_stream
from bayesepi.util.summaries import stamped


@np.errstate(all="ignore")
def assess_common(fit: PooledResult) -> pd.DataFrame:
    """As `assess`, from the information that all the regions' data have given together."""
    if "evidence" not in fit.record:
        raise fit.description.refusal("give verdicts", "Use be.fit.")
    layout = Hierarchy({region: result.problem for region, result in fit.members.items()}).layout
    before = layout.fill(0, DRAWS, random_stream(fit.record["seed"], "prior"))
    after = np.tile(layout.fill(0), (fit.common.sizes["chain"] * fit.common.sizes["draw"], 1))
    unknowns = []
    for block in layout.unknown:
        after[:, block.indices] = fit.common[block.name].to_numpy().reshape(len(after), -1)
        is_walk, last = block.increments is not None, len(block.values) - 1
        for at, label in enumerate(value_labels(block)):
            if not isinstance(block.values[at], float):
                marginal = Marginal(before[:, block.offset + at], after[:, block.offset + at])
                unknowns.append(
                    Unknown(label, block.name, marginal, block, at, is_walk, not is_walk or at in (0, last))
                )
    rows, ridges = {}, []
    if unknowns:
        vector, slopes = (np.array(fit.record["evidence"][key]) for key in ("vector", "slopes"))
        indices = [one.block.offset + one.position for one in unknowns if one.block]
        information = information_at(unknowns, [(vector, vector[indices], np.eye(len(indices)), slopes[:, indices])])
        ridges, shifts = find_ridges(unknowns, information), PriorShifts(unknowns, {}, np.zeros(0))
        rows = verdict_rows(unknowns, information, ridges, shifts, PowerScaling(layout, after))[0]
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="parameter"), COLUMNS)
    table = stamped(fit, table if fit.ok else table.assign(ok=False))
    table.attrs["ridges"] = [ridge.to_dict() for ridge in ridges]
    return table
