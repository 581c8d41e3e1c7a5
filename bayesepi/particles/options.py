"""What a user may set of particle MCMC."""

from dataclasses import dataclass

from bayesepi.core.sampling import ChainOptions
from bayesepi.particles.filter import check_particles
from bayesepi.solver.stochastic_paths import check_steps


@dataclass(frozen=True)
class ParticleOptions(ChainOptions):
    """`be.fit` describes each. None is left to the sampler."""

    particles: int | None = None
    steps_per_day: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "particles", check_particles(True, self.particles))
        object.__setattr__(self, "steps_per_day", check_steps(True, self.steps_per_day))
