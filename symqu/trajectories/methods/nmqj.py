"""Non-Markovian quantum jumps (Piilo et al.): a negative rate undoes jumps made earlier."""

from symqu.numeric.generator import NumericGenerator
from symqu.operators import RealArray
from symqu.trajectories.ensemble.equation import Equation
from symqu.trajectories.ensemble.rules import CHANNELS
from symqu.trajectories.ensemble.sampler import EnsembleSampler, obstacle
from symqu.trajectories.method import Settings

__all__ = ["NAME", "obstacle", "prepare"]

NAME = "nmqj"


def prepare(generator: NumericGenerator, times: RealArray, settings: Settings) -> EnsembleSampler:
    return EnsembleSampler(Equation(generator, float(times[-1]), CHANNELS), times, settings.tol)
