"""What `auto=True` and the filter let differ between groups, where the data come by group."""

from collections.abc import Mapping, Sequence
from typing import Any

from bayesepi.model.group_params import FACTOR_PRIOR
from bayesepi.model.group_rates import SUSCEPTIBILITY
from bayesepi.model.model import CompartmentalModel
from bayesepi.model.structure import structure_of
from bayesepi.problem.declaration import reparametrise
from bayesepi.problem.group_streams import stated_reporting
from bayesepi.util.group_labels import grouped, label_of, stem_of

# Severity can differ a thousandfold between ages, so a prior for all ages together would not do for one of them.
SEVERITY_PRIOR = "LogitNormal(mu=-4, sigma=2.5)"


def with_group_differences(
    declared: CompartmentalModel, streams: Sequence[str], params: Mapping[str, Any], observe: object
) -> tuple[Mapping[str, Any], list[str]]:
    """`params` with an unknown for each group's stream, unless the user has given the groups one; and notes.

    A stream that passes through a share such as a fatality ratio gets that share. Any other gets a susceptibility.
    """
    if not declared.strata:
        return params, []
    model, strata = reparametrise(declared, params)[0], declared.strata
    base, streams = model.base, [name for name in streams if name in model.observing(streams).observable]
    stated = {stem_of(name) for name in model.params if label_of(name)} | set(model.respelled(params, "params"))
    reporting = stated_reporting(model, observe, streams).items()
    scaled = {stem_of(name) for name, one in reporting if label_of(name) and (one.fraction or one.scaling)}
    added, notes = dict[str, Any](), []
    for stem in dict.fromkeys(stem_of(name) for name in streams if label_of(name) and stem_of(name) not in scaled):
        labels = [label_of(model.spelled(name)) or "" for name in streams if label_of(name) and stem_of(name) == stem]
        if shares := _shares_behind(base, stem):
            if shares[-1] not in stated:
                added |= {grouped(shares[-1], label): SEVERITY_PRIOR for label in _finest(model, labels)}
                notes.append(f"The data hold {stem} by group, so {shares[-1]} is learned for each group.")
                stated.add(shares[-1])
        elif SUSCEPTIBILITY not in stated and model.is_factor(SUSCEPTIBILITY):
            parts = [part for label in labels for part in (strata.parts_of(label) or {}).items()]
            for axis in sorted({axis for axis, _ in parts}):
                own = _finest(model, [label for at, (label, _) in parts if at == axis])
                if len(own) > 1:
                    largest = max(own, key=lambda label: model.share_of(grouped(stem, label)))
                    added |= {grouped(SUSCEPTIBILITY, label): FACTOR_PRIOR for label in own if label != largest}
                    stated.add(SUSCEPTIBILITY)
                    notes.append(
                        f"The data hold {stem} by {strata.stratifications[axis].name}, so each group's "
                        f"susceptibility is learned, relative to {largest}. It also stands for any difference in "
                        "reporting or behaviour. Give susceptibilities or reported fractions by group to choose."
                    )
    return {**params, **added}, notes


def _finest(model: CompartmentalModel, labels: Sequence[str]) -> list[str]:
    """Those of the labels that do not overlap a smaller one."""
    groups, kept = {label: set(model.groups_of(grouped("_", label))) for label in labels}, list[str]()
    for label in sorted(groups, key=lambda label: len(groups[label])):
        kept += [label] * all(groups[label].isdisjoint(groups[other]) for other in kept)
    return [label for label in groups if label in kept]


def _shares_behind(base: CompartmentalModel, stream: str) -> list[str]:
    """The shares in a stream's rate, or in the inflows of its compartment, that say how severe the disease is."""
    flows = base.counted.get(stream, ())
    if stream in base.compartments:
        flows = structure_of(base).inflows(base.compartments.index(stream))
    candidates = [
        *base.severity,
        *(name for name in base.drift if str(base.params[name]).startswith(("Beta", "Logit"))),
    ]
    return [name for name in candidates if name in base.inputs_of(flows)]
