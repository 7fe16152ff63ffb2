"""Monte Carlo wave functions: jumps at waiting times, for rates that are never negative."""

from functools import partial

from symqu.diagnosis.negative_rates import first_negative_rate
from symqu.operators import RealArray
from symqu.propagation.generator import NumericGenerator
from symqu.unravelings.method import Obstacle, Settings
from symqu.unravelings.waiting_times.sampler import JumpSampler

NAME = "mcwf"


def obstacle(generator: NumericGenerator, times: RealArray, settings: Settings) -> Obstacle | None:
    found = first_negative_rate(generator, float(times[-1]))
    return None if found is None else Obstacle(found[0], f"a rate is negative ({found[1]:.3g})")


prepare = partial(JumpSampler, positive=True)
