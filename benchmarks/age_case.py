"""SEIR in age groups on 180 days of daily cases by group, as both contestants get it. It needs only NumPy."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

DAYS, POPULATION, STEPS = 180, 1e7, 8
# Each prior is log-normal, with this median and sigma. That of E is bayesepi's default for the data of 16 groups.
PRIORS = {"beta": (0.45, 0.8), "sigma": (0.25, 0.35), "gamma": (0.26, 0.48), "E_initial": (np.exp(7.14), 1.5)}
PRIORS |= {"cases_dispersion": (0.1, 1.0), "susceptibility": (1.0, 0.5)}


@dataclass(frozen=True)
class AgeCase:
    """The last group's susceptibility is 1, and every other is unknown."""

    groups: int

    @cached_property
    def people(self) -> np.ndarray:
        sizes = np.linspace(1.2, 0.7, self.groups)
        return POPULATION * sizes / sizes.sum()

    @cached_property
    def contacts(self) -> np.ndarray:
        """Reciprocal, with most contacts at a like age, and some a generation apart. Its spectral radius is 1."""
        ages = np.linspace(0, 80, self.groups)
        apart = np.abs(ages[:, None] - ages)
        matrix = (0.15 + np.exp(-apart / 6) + 0.3 * np.exp(-np.abs(apart - 28) / 5)) * self.people
        return matrix / np.abs(np.linalg.eigvals(matrix)).max()

    @cached_property
    def truth(self) -> dict[str, np.ndarray | float]:
        rates = {"beta": 0.52, "sigma": 0.3, "gamma": 0.25, "cases_dispersion": 0.05}
        return rates | {"E_initial": 500.0, "susceptibility": np.linspace(0.5, 1, self.groups)[:-1]}

    def change(self, state, values, xp=np):
        """Of S, E, I and the running total of cases, each by group."""
        susceptible, exposed, infectious, _ = state
        pressure = self.contacts @ (infectious / self.people)
        infections = values["beta"] * xp.append(values["susceptibility"], 1.0) * susceptible * pressure
        cases = values["sigma"] * exposed
        return xp.stack([-infections, infections - cases, cases - values["gamma"] * infectious, cases])

    def start(self, values, xp=np):
        """Along the growing mode. With alike rates, E and I are both the next-generation matrix's eigenvector."""
        power = matrix = (xp.append(values["susceptibility"], 1.0) * self.people)[:, None] * self.contacts / self.people
        for _ in range(6):
            power = power @ power / power.sum()
        shares = power.sum(axis=1) / power.sum()
        sigma, gamma, force = values["sigma"], values["gamma"], values["beta"] * (matrix @ shares).sum()
        growth = (xp.sqrt((sigma - gamma) ** 2 + 4 * sigma * force) - sigma - gamma) / 2
        exposed = values["E_initial"] * shares
        infectious = exposed * sigma / (gamma + growth)
        return xp.stack([self.people - exposed - infectious, exposed, infectious, 0 * exposed])

    @cached_property
    def cases(self) -> np.ndarray:
        """Day by group."""
        state, step, totals = self.start(self.truth), 1 / STEPS, [np.zeros(self.groups)]
        for _ in range(DAYS):
            for _ in range(STEPS):
                state = state + step * self.change(state + step / 2 * self.change(state, self.truth), self.truth)
            totals.append(state[3])
        size = 1 / self.truth["cases_dispersion"]
        return np.random.default_rng(0).negative_binomial(size, size / (size + np.diff(totals, axis=0)))
