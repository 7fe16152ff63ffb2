"""The master equation's own solution, for checks on a run. It never enters an average."""

from symqu.errors import LimitError
from symqu.operators import ComplexArray, RealArray
from symqu.propagation.generator import NumericGenerator
from symqu.solvers.master_equation import effort, evolve

_MOST_PHASE = 1e3


def affordable_solution(
    generator: NumericGenerator,
    start: ComplexArray,
    times: RealArray,
    most_levels: int,
    rtol: float,
) -> tuple[ComplexArray, float] | None:
    """The states and their accuracy, unless they would cost much more than a run."""
    if generator.dim > most_levels or effort(generator, float(times[-1])) > _MOST_PHASE:
        return None
    try:
        return evolve(generator, start, times, rtol)
    except LimitError:
        return None
