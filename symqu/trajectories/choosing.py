"""Which method unravels each ket of each branch, and why."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from symqu.errors import LimitError, MethodError
from symqu.formulas import panels
from symqu.operators import ComplexArray, RealArray
from symqu.progress import pulse
from symqu.propagation.generator import NumericGenerator
from symqu.results.record import Choice
from symqu.trajectories.jobs import random_words
from symqu.trajectories.planning import Plan
from symqu.unravelings import methods
from symqu.unravelings.method import Batch, Obstacle, Sampler, Settings

# Independent pure states of weight 1 all have the total variance 1 − tr ρ², and any spread of
# weights adds to it. So "auto" takes the cheapest method without weights that survives, and only
# then the weighted one with less variance in a trial.
_PLAIN = "mcwf"
_UNWEIGHTED = ("nmqj", "ro", "psi-ro")
_JUMPS, _DIFFUSION = "signed", "doubled"  # both take any rates
_TRIAL = 256
_PATIENCE = 2  # kets that a method may fail on, beyond those it follows, before it is given up
_CLEAR_GAIN = 0.8  # diffusion is dearer than jumps, so it has to do better than a tie
_SIDE_BY_SIDE = 8  # trajectories that the kernels move at the cost of one
_EXACT_TOL = 1e-8  # without sampling error, the time step is the only error left


@dataclass(frozen=True)
class Assignment:
    sampler: Sampler
    choice: Choice
    tol: float
    exact: bool = False  # no dissipation, so one trajectory is the answer
    tentative: bool = False  # picked by "auto" on a trial, so it may still fail


def assign(
    plan: Plan, times: RealArray, method: str, settings: Settings, setback: str | None = None
) -> list[Assignment]:
    """One assignment for each ket. `setback` is how an earlier, tentative choice failed."""
    kets: dict[NumericGenerator, dict[int, ComplexArray]] = {}
    for s in np.argsort(-plan.importance, kind="stable").tolist():
        kets.setdefault(plan.groups[plan.owners[s]].generator, {})[s] = plan.kets[s]
    noisy = [generator for generator in kets if _dissipates(generator, float(times[-1]))]
    if method != "auto":
        _require_valid(plan, noisy, times, method, settings)
    found: dict[int, Assignment] = {}
    for generator, own in kets.items():
        if generator not in noisy:
            found |= dict.fromkeys(own, _unitary(generator, times, settings))
        elif method == "auto":
            found |= _best(generator, own, times, settings, setback)
        else:
            asked = _prepared(method, "it was asked for", generator, times, settings)
            found |= dict.fromkeys(own, asked)
    return [found[s] for s in range(len(plan.kets))]


def try_out(
    sampler: Sampler, ket: ComplexArray, count: int, keep: int = 0, stream: str = "trial"
) -> Batch:
    """A batch that is thrown away. It ignores the seed, so all runs of a problem decide alike."""
    pulse()
    nothing = np.zeros((1, 1, len(ket), len(ket)), complex)
    return sampler.run(ket, count, random_words(stream), nothing, keep)


def job_size(sampler: Sampler, ket: ComplexArray, wanted: int, seconds: float, trial: int) -> int:
    """The trajectories wanted, or as many as take about so many seconds. No clock has a say.

    A bound on the jumps can be far too high, as for a fast decay. So where the bound would cut
    the job short, the jumps of up to `trial` trajectories are counted instead.
    """
    effort, count = sampler.effort(ket), 1
    while wanted * effort > seconds and (found := try_out(sampler, ket, count).effort) is not None:
        if 8 * count > trial or 8 * count * found > seconds:
            effort = found
            break
        count *= 8
    if wanted * effort <= seconds:
        return wanted
    # A power of two fills the blocks, and the rounding of another processor hardly changes it.
    return min(max(2 ** int(np.log2(max(seconds / effort, 1))), _SIDE_BY_SIDE), wanted)


def _dissipates(generator: NumericGenerator, end: float) -> bool:
    def at(times: RealArray) -> bool:
        return bool(generator.table(times).weighted().any())

    if end == 0:
        return False
    if (found := at(np.array([0.618 * end]))) or generator.steady_dissipator(end):
        return found
    edges = generator.panels(end)
    return any(at(inside) for inside in panels.nodes(edges[:-1], edges[1:]))


def _prepared(
    name: str, reason: str, generator: NumericGenerator, times: RealArray, settings: Settings
) -> Assignment:
    sampler = methods.find(name).prepare(generator, times, settings)
    return Assignment(sampler, Choice(name, reason, int(sampler.steps)), settings.tol)


def _unitary(generator: NumericGenerator, times: RealArray, settings: Settings) -> Assignment:
    tol = min(settings.tol, _EXACT_TOL)
    sampler = methods.find(_PLAIN).prepare(generator, times, Settings(tol))
    reason = "there is no dissipation, so each initial ket is evolved once"
    return Assignment(sampler, Choice("unitary", reason, int(sampler.steps)), tol, exact=True)


def _best(
    generator: NumericGenerator,
    kets: dict[int, ComplexArray],
    times: RealArray,
    settings: Settings,
    setback: str | None,
) -> dict[int, Assignment]:
    obstacle = methods.find(_PLAIN).obstacle(generator, times, settings)
    if obstacle is None:
        reason = "no rate is negative, so plain jumps have the least variance at the least cost"
        return dict.fromkeys(kets, _prepared(_PLAIN, reason, generator, times, settings))
    facts = f"{obstacle.reason} from t = {obstacle.time:.4g}" + (f"; {setback}" if setback else "")
    found: dict[int, Assignment] = {}
    for name in () if setback else _UNWEIGHTED:
        reason = f"{facts}; {name} follows it without weights, so with the least variance"
        try:
            candidate = _prepared(name, reason, generator, times, settings)
            followed, failure = _trials(candidate.sampler, kets)
            found |= dict.fromkeys(followed, replace(candidate, tentative=True))
        except (MethodError, LimitError) as error:
            failure = getattr(error, "time", None)
        if not (kets := {s: ket for s, ket in kets.items() if s not in found}):
            return found
        facts += f"; {name} fails" + ("" if failure is None else f" at t = {failure:.4g}")
    return found | _weighted(generator, kets, times, settings, facts)


def _trials(sampler: Sampler, kets: dict[int, ComplexArray]) -> tuple[list[int], float | None]:
    """The kets that a method follows to the end, and when it first fails on another."""
    followed: list[int] = []
    failures: list[float | None] = []
    for s, ket in kets.items():
        try:
            try_out(sampler, ket, _TRIAL)
            followed.append(s)
        except (MethodError, LimitError) as error:
            failures.append(getattr(error, "time", None))
            if len(failures) >= len(followed) + _PATIENCE:
                break
    return followed, min((time for time in failures if time is not None), default=None)


def _weighted(
    generator: NumericGenerator,
    kets: dict[int, ComplexArray],
    times: RealArray,
    settings: Settings,
    facts: str,
) -> dict[int, Assignment]:
    def candidate(name: str, why: str) -> Assignment:
        return _prepared(
            name, f"{facts}; {name} takes any rates, {why}", generator, times, settings
        )

    jumps = candidate(_JUMPS, f"and {_DIFFUSION} did not do clearly better in a trial")
    found = dict.fromkeys(kets, jumps)
    with suppress(MethodError, LimitError):
        diffusion = candidate(_DIFFUSION, f"and had less variance than {_JUMPS} in a trial")
        for s, ket in kets.items():
            square, purity = _moments(jumps.sampler, ket, len(times))
            rival = _moments(diffusion.sampler, ket, len(times))[0]
            if rival - purity < _CLEAR_GAIN * (square - purity):
                found[s] = diffusion
    return found


def _moments(sampler: Sampler, ket: ComplexArray, times: int) -> tuple[float, float]:
    """E tr σ² of a trajectory's state σ, and tr ρ², averaged over time.

    Their difference is the variance of one trajectory, summed over the elements of the state.
    """
    size = min(max(2**21 // (times * len(ket)), 4), _TRIAL)  # so that the paths take little memory
    size = job_size(sampler, ket, size, 1.0, 8)
    squares, overlaps = [], []
    for k in range(_TRIAL // size):
        paths = try_out(sampler, ket, size, keep=size, stream=f"trial/{k}").paths
        weights, kets = np.array([p.weights for p in paths]), np.array([p.kets for p in paths])
        bras = np.array([p.kets if p.bras is None else p.bras for p in paths])
        squares.append(np.mean(weights**2 * (1 + (np.vecdot(bras, kets) ** 2).real) / 2))
        pairs = np.vecdot(bras[1:], kets[:-1]) * np.vecdot(bras[:-1], kets[1:])
        overlaps.append(np.mean(weights[1:] * weights[:-1] * pairs.real))
    return float(np.mean(squares)), float(np.clip(np.mean(overlaps), 0, 1))


def _require_valid(
    plan: Plan, generators: list[NumericGenerator], times: RealArray, name: str, settings: Settings
) -> None:
    blocked: list[tuple[Obstacle, NumericGenerator]] = []
    for generator in generators:
        if (obstacle := methods.find(name).obstacle(generator, times, settings)) is not None:
            blocked.append((obstacle, generator))
    if not blocked:
        return
    obstacle, generator = min(blocked, key=lambda pair: pair[0].time)
    where = " and ".join(str(group) for group in plan.groups if group.generator is generator)
    shorter = ", or end tlist before that time" if obstacle.time > 0 else ""
    raise MethodError(
        f'Method "{name}" cannot unravel {where}: from t = {obstacle.time:.6g}, {obstacle.reason}. '
        f'Use method="{_JUMPS}" (jumps) or "{_DIFFUSION}" (diffusion), which take any rates, or '
        f'let "auto" choose{shorter}.',
        obstacle.time,
    )
