"""Non-Markovian quantum jumps (Piilo et al.): a negative rate undoes jumps made earlier."""

from symqu.operators import RealArray
from symqu.propagation.generator import NumericGenerator
from symqu.unravelings.ensemble.equation import Equation
from symqu.unravelings.ensemble.rules import CHANNELS
from symqu.unravelings.ensemble.sampler import EnsembleSampler, obstacle
from symqu.unravelings.method import Settings

__all__ = ["NAME", "obstacle", "prepare"]

NAME = "nmqj"


def prepare(generator: NumericGenerator, times: RealArray, settings: Settings) -> EnsembleSampler:
    return EnsembleSampler(Equation(generator, float(times[-1]), CHANNELS), times, settings.tol)
