"""A verdict on one number, and the reason for it in a line."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from bayesepi.identifiability.practical.formulas import Combination
from bayesepi.identifiability.practical.measures import IDENTIFIED, WEAK, Marginal
from bayesepi.identifiability.practical.prior_shifts import MOVE
from bayesepi.identifiability.practical.ridges import Ridge
from bayesepi.identifiability.practical.unknowns import Unknown
from bayesepi.util.summaries import interval, short_number

# From the least to the most worrying.
VERDICTS = ("identified", "weak", "prior_driven", "combination_only", "at_bound")
PILED = 0.4
# In prior sds: the data have said something, and they contradict the prior.
MOVED, CONFLICT = 1.0, 3.0
MOST_NAMED = 6
# In posterior sds. A refit should move what is identified by at most 1.5. The largest is well below that, because a
# prior that is moved past the draws can shift a quantity nearly twice as far as their weights show.
NOTABLE_SHIFT, LARGEST_SHIFT = 0.5, 0.8


def listed(names: Iterable[str]) -> str:
    items = list(dict.fromkeys(names))
    if len(items) > MOST_NAMED + 1:
        items = [*items[:MOST_NAMED], f"{len(items) - MOST_NAMED} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def by_contraction(marginal: Marginal) -> tuple[str, str]:
    left = np.sqrt(1 - marginal.contraction)
    narrowed = f"to {left:.0%}" if left >= 0.01 else "to under 1%"
    far = f"It lies far {'above' if marginal.shift > 0 else 'below'} what the prior expected."
    remark = f" {far}" if abs(marginal.shift) > CONFLICT else ""
    if marginal.contraction >= IDENTIFIED:
        return "identified", f"The data narrowed it {narrowed} of its prior's spread.{remark}"
    if marginal.contraction >= WEAK:
        return "weak", f"The data narrowed it only {narrowed} of its prior's spread.{remark}"
    if abs(marginal.shift) > MOVED:
        return "weak", f"The data moved it, but hardly narrowed it.{remark}"
    return "prior_driven", "It comes from the prior: the data hardly changed it."


def with_shifts(judged: tuple[str, str], shifts: Mapping[str, float], otherwise: str) -> tuple[str, str]:
    """What moves with another's prior gets `otherwise` in place of identified, and the reason names that prior."""
    verdict, reason = judged
    least = LARGEST_SHIFT if verdict == "identified" else NOTABLE_SHIFT
    if not (names := sorted((name for name in shifts if shifts[name] > least), key=lambda name: -shifts[name])):
        return judged
    others = listed(name for name in names if name.partition("[")[0] != names[0].partition("[")[0])
    leaning = (
        f"It leans on the prior of {names[0]}: moving that by {MOVE:g} sds would move it by about "
        f"{shifts[names[0]]:.1f} of its own." + f" It leans on that of {others} too." * bool(others)
    )
    return otherwise if verdict == "identified" else verdict, f"{reason} {leaning}"


def judge(
    unknown: Unknown, piled: tuple[float, float], leans: bool, held: bool, ridge: Ridge | None
) -> tuple[str, str]:
    """For a sampled unknown. `leans` says that its width is owed to the priors, and `held`, to its partners'."""
    verdict, reason = by_contraction(unknown.marginal)
    share, bound = piled
    side = "upper" if bound > np.median(unknown.marginal.posterior) else "lower"
    pile = f"It piles up at its prior's {side} bound, {short_number(bound)}"
    if ridge is not None and (held if share >= PILED else leans or verdict != "identified"):
        own = [c for c in ridge.combinations if any(member is unknown for member in c.members)]
        reason = f"It trades off with {_partners(unknown, ridge)}: the data fix only {_fixed(own)}."
        if share >= PILED:
            reason += f" {pile}."
        elif verdict == "identified":
            reason += " It is narrow only because the priors cut that ridge short."
        return "combination_only", reason
    if share >= PILED:
        traded = f" It trades off with {_partners(unknown, ridge)}." if ridge else ""
        return "at_bound", f"{pile}, with {share:.0%} of the draws: widen the prior, unless that limit is real.{traded}"
    if leans and verdict == "identified":
        return "weak", f"{reason} Wider priors would undo much of that."
    if ridge is not None:
        reason += f" It moves with {_partners(unknown, ridge)}."
    return verdict, reason


def judge_derived(unknown: Unknown, leans: bool, ridges: Sequence[Ridge], bounded: Sequence[str]) -> tuple[str, str]:
    """`ridges` and `bounded` are the ridges, and the parameters at a bound, that it follows."""
    verdict, reason = by_contraction(unknown.marginal)
    if bounded:
        return "at_bound", f"It follows {listed(bounded)}, which piles up at a bound of its prior."
    if not leans:
        return verdict, reason
    if not ridges:
        return (
            ("weak", f"{reason} Wider priors would undo much of that.")
            if verdict == "identified"
            else (verdict, reason)
        )
    fixed = [c for ridge in ridges for c in ridge.combinations if all(term.role == "parameter" for term in c.members)]
    members = listed(member.short_label for ridge in ridges for member in ridge.members)
    what = _fixed(fixed) if fixed else f"a combination of {members}"
    return "prior_driven", f"{unknown.name} comes from the prior: the data fix only {what}."


def _partners(unknown: Unknown, ridge: Ridge) -> str:
    others = [member for member in ridge.members if member.short_label != unknown.short_label]
    start, end = unknown.span
    return listed(m.short_label for m in sorted(others, key=lambda m: not (m.span[0] < end and start < m.span[1])))


def _fixed(combinations: Sequence[Combination]) -> str:
    texts = []
    for combination in combinations[:2]:
        median, lower, upper = _distinct(list(map(float, interval(combination.marginal.posterior).values())))
        texts.append(f"{combination.label} = {median} ({lower} to {upper})")
    return " and ".join(texts) or "their joint effect"


def _distinct(values: Sequence[float]) -> list[str]:
    """With as many digits as tell them apart."""
    longer = ([f"{value:.{digits}g}" for value in values] for digits in range(4, 10))
    texts = [short_number(value) for value in values]
    return next((choice for choice in (texts, *longer) if len(set(choice)) == len(values)), texts)
