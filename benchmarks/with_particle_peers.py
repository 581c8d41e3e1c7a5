"""The Consett measles model in pypomp or `particles`, for `particle_speed.py`. It runs in their own environment.

It reads the job as one line of JSON, compiles, prints "ready", and waits for a further line before it is timed.
"""

import json
import sys
import time

import numpy as np
import pandas as pd

JOB = json.loads(sys.stdin.readline())
N, DISPERSION, CASES = JOB["population"], JOB["dispersion"], np.array(JOB["cases"], float)
BETA, GAMMA, RHO, SUSCEPTIBLE = (JOB[name] for name in ("beta", "gamma", "fraction", "susceptible"))


def with_pypomp(sampler: str, is_vectorized: bool):
    import jax
    import jax.numpy as jnp
    import pypomp
    from jax.scipy.special import gammaln, xlogy

    binomial = pypomp.random.fast_binomial if sampler == "fast" else jax.random.binomial

    def rinit(theta_, key, covars, t0):
        return {"S": SUSCEPTIBLE * 1.0, "I": 1.0, "H": 0.0}

    def rproc(X_, theta_, key, covars, t, dt):
        first, second = jax.random.split(key)
        infected = binomial(first, X_["S"], -jnp.expm1(-theta_["beta"] * X_["I"] / N * dt))
        recovered = binomial(second, X_["I"], -jnp.expm1(-theta_["gamma"] * dt))
        return {"S": X_["S"] - infected, "I": X_["I"] + infected - recovered, "H": X_["H"] + recovered}

    def dmeas(Y_, X_, theta_, covars, t):
        y, mean, k = Y_["cases"], jnp.maximum(RHO * X_["H"], 1e-9), 1 / DISPERSION
        return gammaln(y + k) - gammaln(k) - gammaln(y + 1) - k * jnp.log1p(mean / k) + xlogy(y, mean / (mean + k))

    model = pypomp.Pomp(
        ys=pd.DataFrame({"cases": CASES}, index=7.0 * np.arange(1, len(CASES) + 1)),
        theta=pypomp.PompParameters({"beta": BETA, "gamma": GAMMA}),
        statenames=["S", "I", "H"],
        t0=0.0,
        rinit=rinit,
        rproc=pypomp.vectorized(rproc) if is_vectorized else rproc,
        dmeas=dmeas,
        nstep=7,
        accumvars=["H"],
    )

    def run(seed: int) -> float:
        model.pfilter(J=JOB["particles"], key=jax.random.key(seed))
        return float(np.ravel(model.results_history[-1].logLiks)[0])

    return run


def with_particles():
    import particles
    from scipy.special import gammaln, xlogy

    rng = np.random.default_rng(0)

    class Measles(particles.FeynmanKac):
        def M0(self, count):
            return self.M(0, np.tile([SUSCEPTIBLE, 1, 0], (count, 1)))

        def M(self, t, before):
            susceptible, infectious, recoveries = before[:, 0], before[:, 1], 0
            for _ in range(7):
                infected = rng.binomial(susceptible, -np.expm1(-BETA / N * infectious))
                recovered = rng.binomial(infectious, -np.expm1(-GAMMA))
                susceptible, infectious = susceptible - infected, infectious + infected - recovered
                recoveries = recoveries + recovered
            return np.column_stack([susceptible, infectious, recoveries])

        def logG(self, t, before, now):
            y, mean, k = CASES[t], np.maximum(RHO * now[:, 2], 1e-9), 1 / DISPERSION
            return gammaln(y + k) - gammaln(k) - gammaln(y + 1) - k * np.log1p(mean / k) + xlogy(y, mean / (mean + k))

    def run(seed: int) -> float:
        smc = particles.SMC(fk=Measles(len(CASES)), N=JOB["particles"], collect="off")
        smc.run()
        return float(smc.logLt)

    return run


name, *form = JOB["peer"].split()
filtered = with_particles() if name == "particles" else with_pypomp(form[0], form[1] == "vectorized")
filtered(0)
print("ready", flush=True)
sys.stdin.readline()
seconds, estimates = [], []
for seed in range(1, JOB["repeats"] + 1):
    start = time.perf_counter()
    estimates.append(filtered(seed))
    seconds.append(time.perf_counter() - start)
print(json.dumps({"seconds": seconds, "estimates": estimates}), flush=True)
