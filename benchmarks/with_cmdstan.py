"""The peer on CmdStan, through CmdStanPy: the same RK4 steps in scalar code, and two chains with a dense metric.

The variable CMDSTAN names its folder. Scalars are quicker in Stan than short vectors, which it would allocate.
"""

import logging
import os
import re
import time
from pathlib import Path
from typing import Any

import cmdstanpy
import numpy as np
from cases import CASES, NUMPYRO_EFFORT, Case, Prior
from contestant import run

# With precompiled headers, which `make bench` builds once, as installing CmdStan from its source would.
CPP_OPTIONS = {"STAN_NO_RANGE_CHECKS": True, "PRECOMPILED_HEADERS": True}
PROGRAM = """
data {{ {data} }}
parameters {{ {parameters} }}
transformed parameters {{ {walk} }}
model {{
  {priors}
  {means}
  {start}
  for (day in 1:{days}) {{
    {day}
  }}
  {likelihood}
}}
"""


class Term:
    """A number in the Stan program: a name, or an operation on two others."""

    __array_priority__ = 1

    def __init__(self, *parts: Any) -> None:
        self.parts = parts

    def name(self, lines: list[str]) -> str:
        """The first use adds the line that computes it, so nothing is computed twice or in vain."""
        if len(self.parts) > 1:
            left, right = (one.name(lines) if isinstance(one, Term) else repr(float(one)) for one in self.parts[::2])
            lines.append(f"real t{len(lines)} = {left} {self.parts[1]} {right};")
            self.parts = (f"t{len(lines) - 1}",)
        return self.parts[0]

    def __neg__(self) -> "Term":
        return Term(-1.0, "*", self)


for operation, sign in {"add": "+", "sub": "-", "mul": "*", "truediv": "/"}.items():
    setattr(Term, f"__{operation}__", lambda self, other, sign=sign: Term(self, sign, other))
    setattr(Term, f"__r{operation}__", lambda self, other, sign=sign: Term(other, sign, self))


def distribution(prior: Prior) -> str:
    family, *numbers = prior
    return f"normal(0, {numbers[0]})" if family == "HalfNormal" else f"{family.lower()}({', '.join(map(str, numbers))})"


def program(case: Case) -> str:
    own = {name: prior for name, prior in case.priors.items() if name != case.walk}
    kinds = {
        name: f"vector<lower=0>[{case.shape(name)[0]}]" if name in case.periods else "real<lower=0>" for name in own
    }
    parameters = [f"{kind} {name};" for name, kind in kinds.items()]
    priors, walk = [f"{name} ~ {distribution(prior)};" for name, prior in own.items()], ""
    if case.walk:
        # Centred, which suits data as informative as these.
        (count,), first = case.shape(case.walk), ("Normal", *case.priors[case.walk][1:])
        parameters.append(f"vector[{count}] levels;")
        walk = f"vector[{count}] {case.walk} = exp(levels);"
        priors.append(f"levels[1] ~ {distribution(first)};")
        priors.append(f"levels[2:] ~ normal(levels[:{count - 1}], {case.walk}_sd);")
    start, day = list[str](), list[str]()
    sizes = case.start({name: Term(name) for name in case.priors})
    named = [size.name(start) if isinstance(size, Term) else size for size in sizes]
    start = [line.replace(" t", " s") for line in [*start, *(f"real x{i} = {size};" for i, size in enumerate(named))]]
    rates = {name: Term(f"{name}[period[day]]" if name in case.periods else name) for name in case.rates}
    # A running total starts each day from 0, which leaves the day's count in it.
    totals = [] if case.levels else list(case.streams.values())
    before = np.array([0.0 if i in totals else Term(f"x{i}") for i in range(len(sizes))], object)
    after = [one.name(day) for one in case.rk4_day(before, rates, np.array)]
    day += [f"x{i} = {name};" for i, name in enumerate(after)]
    day += [f"mean_{stream}[day] = fmax(x{i}, 1e-9);" for stream, i in case.streams.items()]
    parts = {
        "data": [f"array[{case.days}] int {name};" for name in (*case.streams, "period")],
        "parameters": parameters,
        "priors": priors,
        "means": [f"vector[{case.days}] mean_{stream};" for stream in case.streams],
        "start": start,
        "day": day,
        "likelihood": [f"{one} ~ neg_binomial_2(mean_{one}, inv({one}_dispersion));" for one in case.streams],
    }
    return PROGRAM.format(walk=walk, days=case.days, **{name: "\n  ".join(lines) for name, lines in parts.items()})


def measure(variant: str, name: str, task: str, seed: int) -> tuple[dict[str, float], dict[str, Any]]:
    cmdstanpy.utils.get_logger().setLevel(logging.ERROR)
    case, (tune, draws), started = CASES[name](), NUMPYRO_EFFORT[name], time.time()
    source = Path(os.environ["BAYESEPI_CACHE"], f"{name}.stan")
    if source.with_suffix("").is_file():
        model = cmdstanpy.CmdStanModel(exe_file=source.with_suffix(""))
    else:
        source.write_text(program(case))
        model = cmdstanpy.CmdStanModel(stan_file=source, cpp_options=CPP_OPTIONS, stanc_options={"O1": True})
    # Its memory is that of other processes, and is not measured.
    figures = {"ready": time.time(), "compiling": time.time() - started, "peak_mb": np.nan}
    if task == "setup":
        return figures, {}
    period = case.period_by_day(next(iter(case.periods))) if case.periods else np.zeros(case.days, int)
    # The peers start at the truth.
    truth = case.truth | ({"levels": np.log(case.truth[case.walk])} if case.walk else {})
    given = {"data": case.data | {"period": period + 1}, "inits": truth, "seed": seed, "show_progress": False}
    if task == "gradient":
        # Steps so short that every tree is full, so that the sampler's own work is slight.
        short = {"step_size": 1e-7, "adapt_engaged": False, "iter_warmup": 0, "iter_sampling": 20}
        fit = model.sample(chains=1, output_dir=(folder := source.parent / "gradient"), **short, **given)
        seconds = float(re.findall(r"([\d.]+) seconds \(Sampling", max(folder.glob("*.csv")).read_text())[0])
        return {"gradient": 1e6 * seconds / fit.method_variables()["n_leapfrog__"].sum()}, {}
    fit = model.sample(chains=2, parallel_chains=2, metric="dense_e", iter_warmup=tune, iter_sampling=draws, **given)
    figures |= {"sampling": time.time() - figures["ready"], "divergences": float(np.sum(fit.divergences))}
    return figures, {key: fit.stan_variable(key).reshape(2, draws, *case.shape(key)) for key in case.priors}


if __name__ == "__main__":
    run(measure)
