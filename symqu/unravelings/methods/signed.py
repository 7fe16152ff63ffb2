"""Jumps for rates of any sign: a jump on a negative channel flips the trajectory's weight."""

from symqu.operators import RealArray
from symqu.propagation.generator import NumericGenerator
from symqu.unravelings.method import Obstacle, Sampler, Settings
from symqu.unravelings.waiting_times.sampler import JumpSampler

NAME = "signed"


def obstacle(generator: NumericGenerator, times: RealArray, settings: Settings) -> Obstacle | None:
    return None


def prepare(generator: NumericGenerator, times: RealArray, settings: Settings) -> Sampler:
    return JumpSampler(generator, times, settings.tol, positive=False)
