"""The flags that say how a parameter varies in time. Each becomes the table that a study file would hold."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from bayesepi.cli import values
from bayesepi.cli.options import Many, flag
from bayesepi.util.errors import BayesEpiError
from bayesepi.util.names import IMPORTED

if TYPE_CHECKING:
    from bayesepi.model.model import CompartmentalModel

VARYING = "How a parameter varies; several on one name multiply"
# For each flag, an example, and the value of a name that stands alone.
_FORMS = {
    "change": ("beta=2020-09-14", None),
    "change_points": ("beta=2020-09-14", None),
    "change_sd": ("beta=3", None),
    "ramp": ("beta=7", None),
    "season": ("beta=2", "1"),
    "covariates": ("beta=mobility.csv", None),
    "effects": ("'beta=Normal(0, 1)'", None),
    "spline": ("beta=14", "14"),
    "random_walk": ("beta=7", "7"),
    "walk_sd": ("beta=0.1", None),
}
_NEEDS = {"change_sd": "change_points", "ramp": "change_points", "effects": "covariates"}


@dataclass
class Varying:
    change: Annotated[
        Many,
        flag(
            "--change",
            "NAME=DATES",
            "The parameter takes a new value on these dates: beta=2020-09-14,2020-10-12. Without NAME=, every "
            "parameter that has a prior does. --param may list a value for each period.",
            VARYING,
        ),
    ] = None
    change_points: Annotated[
        Many,
        flag("--change-points", "NAME=DATES", "As --change, but smoothly, and the dates are learned.", VARYING),
    ] = None
    change_sd: Annotated[
        Many, flag("--change-sd", "NAME=DAYS", "The prior sd of those dates, 3 by default; or one for each.", VARYING)
    ] = None
    ramp: Annotated[
        Many, flag("--ramp", "NAME=DAYS", "The days that such a change takes, 3 by default; or one for each.", VARYING)
    ] = None
    season: Annotated[
        Many, flag("--season", "NAME[=HARMONICS]", "The parameter follows the year, in one wave or more.", VARYING)
    ] = None
    covariates: Annotated[
        Many,
        flag("--covariates", "NAME=FILE", "Its log is linear in a file's columns, beside one of dates.", VARYING),
    ] = None
    effects: Annotated[
        Many,
        flag("--effects", "NAME=VALUE", "A number or a prior for the covariates' effects; or one for each.", VARYING),
    ] = None
    spline: Annotated[
        Many, flag("--spline", "NAME[=DAYS]", "It follows a smooth curve, with a knot every 14 days or DAYS.", VARYING)
    ] = None
    random_walk: Annotated[
        Many, flag("--random-walk", "NAME[=DAYS]", "The parameter drifts, by a step every 7 days or DAYS.", VARYING)
    ] = None
    walk_sd: Annotated[
        Many,
        flag(
            "--walk-sd", "NAME=VALUE", "The size of a walk's or spline's step on the log scale; else learned.", VARYING
        ),
    ] = None

    def varied(self, model: "CompartmentalModel", levels: Mapping[str, Any]) -> dict[str, Any]:
        """`levels` are the values of --param. The result has each of them, varying as the flags say."""
        from bayesepi.problem.assumptions import with_periods

        params = dict(model.respelled(levels, "params"))
        for name, given in self._by_parameter(model).items():
            params[name] = _product(name, params.get(name), _factors(name, given))
        for name, level in params.items():
            _refuse_list(name, level)
        everywhere = values.all_items(text for text in self.change or () if "=" not in text)
        return with_periods(model, params, list(map(values.number_or_text, everywhere)))

    def _by_parameter(self, model: "CompartmentalModel") -> dict[str, dict[str, str]]:
        """For each parameter, the text of each flag that names it."""
        from bayesepi.model.values import check_names
        from bayesepi.util.group_labels import label_of

        found: dict[str, dict[str, str]] = {}
        for option, (example, bare) in _FORMS.items():
            texts = [text for text in getattr(self, option) or () if option != "change" or "=" in text]
            given = model.respelled(values.pairs(texts, _flag(option), example, bare), option)
            by_group = [name for name in given if model.strata and label_of(name)]
            known = dict.fromkeys([*model.params, *model.base.derived, IMPORTED, *by_group])
            for name, text in check_names(given, known, option, f"a parameter of {model.name}").items():
                if not text.strip():
                    raise BayesEpiError(
                        f"{_flag(option)} {name}= has no value. Write it like {_flag(option)} {example}."
                    )
                found.setdefault(name, {})[option] = text
        return found


def _flag(option: str) -> str:
    return f"--{option.replace('_', '-')}"


def _factors(name: str, given: Mapping[str, str]) -> list[dict[str, Any]]:
    """In the order in which they have a claim to the level."""
    for option, needed in _NEEDS.items():
        if option in given and needed not in given:
            raise BayesEpiError(f"{_flag(option)} {name} goes with {_flag(needed)} {name}. Add that, or leave it out.")
    if {"change", "change_points"} <= given.keys():
        raise BayesEpiError(
            f"{name!r} cannot have both --change and --change-points. Give all the dates to --change-points, with a "
            "--change-sd of 0 for each that is known."
        )
    size = values.number_or_text(given["walk_sd"]) if "walk_sd" in given else None
    factors: list[dict[str, Any]] = []
    if "change" in given:
        factors.append({"periods": values.one_or_list(given["change"])})
    if "change_points" in given:
        factors.append(_change_points(name, given))
    if "season" in given:
        factors.append({"seasonal": values.number_or_text(given["season"])})
    if "covariates" in given:
        effects = {"effects": values.one_or_list(given["effects"])} if "effects" in given else {}
        factors.append({"regression": str(Path(given["covariates"]).expanduser()), **effects})
    if "spline" in given:
        factors.append({"spline": values.number_or_text(given["spline"]), "sd": size})
    if "random_walk" in given or (size is not None and "spline" not in given):
        factors.append({"random_walk": values.number_or_text(given.get("random_walk", "7")), "sd": size})
    return factors


def _change_points(name: str, given: Mapping[str, str]) -> dict[str, Any]:
    dates = list(map(values.number_or_text, values.items(given["change_points"])))
    table: dict[str, Any] = {"change_points": dates}
    for option, key in {"change_sd": "sd", "ramp": "ramp"}.items():
        if option in given:
            table[key] = days = values.one_or_list(given[option])
            if isinstance(days, list) and len(days) != len(dates):
                raise BayesEpiError(
                    f"{_flag(option)} {name} lists {len(days)} values, and --change-points lists {len(dates)}. Give "
                    "one for all the dates, or one for each."
                )
    return table


def _product(name: str, level: Any, factors: list[dict[str, Any]]) -> dict[str, Any]:
    """The first factor takes the level. A table in --param is a factor itself, and goes before the others."""
    if isinstance(level, Mapping):
        return {"product": [level, *factors]}
    first, *later = factors
    if first.keys().isdisjoint({"periods", "change_points"}):
        _refuse_list(name, level)
    first = first | {"prior": level}
    return {"product": [first, *later]} if later else first


def _refuse_list(name: str, level: Any) -> None:
    if isinstance(level, list):
        raise BayesEpiError(
            f"--param {name} needs one value, with a point for decimals. A list goes with --change or --change-points."
        )
