"""The options that every sampler of Markov chains has."""

from dataclasses import dataclass

from bayesepi.util import limits
from bayesepi.util.errors import BayesEpiError, whole_number


@dataclass(frozen=True, kw_only=True)
class ChainOptions:
    """`be.fit` describes each."""

    draws: int | None = None
    tune: int | None = None
    chains: int = 4
    cores: int | None = None
    progress: bool = False
    auto: bool = False

    def __post_init__(self) -> None:
        if self.auto not in (True, False):
            raise BayesEpiError(f"auto must be True or False, not {self.auto!r}.")
        object.__setattr__(self, "chains", whole_number(self.chains, "chains", most=64))
        for name, least, most in (("draws", 8, limits.DRAWS), ("tune", 1, limits.DRAWS), ("cores", 1, None)):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, whole_number(value, name, least, most))
