"""Non-Markovian quantum jumps (Piilo et al.): a negative rate undoes jumps made earlier."""

from symqu.operators import RealArray
from symqu.propagation.generator import NumericGenerator
from symqu.unravelings.method import Settings, no_obstacle
from symqu.unravelings.reverse_jumps.process import JumpProcess
from symqu.unravelings.reverse_jumps.rules import CHANNELS
from symqu.unravelings.reverse_jumps.sampler import EnsembleSampler

NAME = "nmqj"
obstacle = no_obstacle


def prepare(generator: NumericGenerator, times: RealArray, settings: Settings) -> EnsembleSampler:
    return EnsembleSampler(JumpProcess(generator, float(times[-1]), CHANNELS), times, settings.tol)
