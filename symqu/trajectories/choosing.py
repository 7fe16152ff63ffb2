"""Which method unravels each generator, and why."""

from dataclasses import dataclass

import numpy as np

from symqu.errors import LimitError, MethodError
from symqu.numeric import panels
from symqu.numeric.generator import NumericGenerator
from symqu.operators import ComplexArray, RealArray
from symqu.results.record import Choice
from symqu.trajectories import methods
from symqu.trajectories.method import Batch, Obstacle, Sampler, Settings
from symqu.trajectories.planning import Plan
from symqu.trajectories.work import random_words

# Independent pure states of weight 1 all have the total variance 1 − tr ρ², and any spread of
# weights adds to it. So "auto" takes the cheapest method without weights that survives.
_PLAIN = "mcwf"
_UNWEIGHTED = ("nmqj", "ro")
_UNIVERSAL = "signed"
_TRIAL = 64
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
    """One assignment for each group. `setback` is how an earlier, tentative choice failed."""
    kets: dict[NumericGenerator, list[ComplexArray]] = {}
    for owner, ket in zip(plan.owners, plan.kets, strict=True):
        kets.setdefault(plan.groups[owner].generator, []).append(ket)
    generators = list(dict.fromkeys(group.generator for group in plan.groups))
    noisy = [generator for generator in generators if _dissipates(generator, float(times[-1]))]
    if method != "auto":
        _require_valid(plan, noisy, times, method, settings)
    found = {}
    for generator in generators:
        if generator not in noisy:
            found[generator] = _unitary(generator, times, settings)
        elif method == "auto":
            found[generator] = _best(generator, kets.get(generator, []), times, settings, setback)
        else:
            found[generator] = _prepared(method, "it was asked for", generator, times, settings)
    return [found[group.generator] for group in plan.groups]


def try_out(sampler: Sampler, ket: ComplexArray, count: int) -> Batch:
    """A batch that is thrown away. It ignores the seed, so all runs of a problem decide alike."""
    return sampler.run(
        ket, count, random_words("trial"), np.zeros((1, 1, len(ket), len(ket)), complex)
    )


def _dissipates(generator: NumericGenerator, end: float) -> bool:
    def at(times: RealArray) -> bool:
        return bool(generator.table(times).weighted().any())

    if end == 0:
        return False
    if (found := at(np.array([0.618 * end]))) or generator.constant:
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
    kets: list[ComplexArray],
    times: RealArray,
    settings: Settings,
    setback: str | None,
) -> Assignment:
    obstacle = methods.find(_PLAIN).obstacle(generator, times, settings)
    if obstacle is None:
        reason = "no rate is negative, so plain jumps have the least variance at the least cost"
        return _prepared(_PLAIN, reason, generator, times, settings)
    facts = [f"{obstacle.reason} from t = {obstacle.time:.4g}"]
    for name in () if setback else _UNWEIGHTED:
        try:
            sampler = methods.find(name).prepare(generator, times, settings)
            for ket in kets:
                try_out(sampler, ket, _TRIAL)
        except (MethodError, LimitError) as error:
            time = getattr(error, "time", None)
            facts.append(f"{name} fails" + ("" if time is None else f" at t = {time:.4g}"))
            continue
        facts.append(f"{name} follows it without weights, so with the least variance")
        choice = Choice(name, "; ".join(facts), int(sampler.steps))
        return Assignment(sampler, choice, settings.tol, tentative=True)
    facts += [setback] if setback else []
    facts.append("signed weights take any rates")
    return _prepared(_UNIVERSAL, "; ".join(facts), generator, times, settings)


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
        f'Use method="{_UNIVERSAL}" (jumps) or "doubled" (diffusion), which take any rates, or let '
        f'"auto" choose{shorter}.',
        obstacle.time,
    )
