"""Pool independent runs of one problem."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from symqu.errors import InputError
from symqu.results.assessment import assessed
from symqu.results.record import Record, Stratum, require_comparable
from symqu.results.result import Result, record_of


def merge(*results: Result | Iterable[Result]) -> Result:
    """One result from runs of the same problem with different seeds: `merge(a, b)` or a list."""
    given = results[0] if len(results) == 1 and isinstance(results[0], Iterable) else results
    records = [record_of(result, "Each argument of merge") for result in given]
    if not records:
        raise InputError("merge needs at least one result.")
    for record in records:
        _require_same_problem(records[0], record)
    seeds = tuple(seed for record in records for seed in record.seeds)
    seed, uses = Counter(seeds).most_common(1)[0]
    if uses > 1:
        raise InputError(
            f"The seed {seed} occurs in {uses} of these results, so their random streams overlap "
            "and the errors would come out too small. Give every run its own seed."
        )
    pooled = replace(
        records[0],
        strata=tuple(map(_pool, zip(*(record.strata for record in records), strict=True))),
        provenance=tuple(run for record in records for run in record.provenance),
        partial=any(record.partial for record in records),
        notes=tuple(
            f"Seed {r.seeds[0]}: " * (len(r.seeds) == 1) + n for r in records for n in r.notes
        ),
    )
    return Result(assessed(pooled))


def _require_same_problem(a: Record, b: Record) -> None:
    if not b.seeds:
        raise InputError(f"Only runs of unravel can be merged, not a result of {b.method!r}.")
    require_comparable(a, b)
    checks = {
        f"parameters, {a.params} and {b.params}": a.params.keys() == b.params.keys()
        and all(_close(a.params[name], b.params[name]) for name in a.params),
        "equations or initial states": a.fingerprint == b.fingerprint,
        f"methods, {a.method!r} and {b.method!r}": a.method == b.method,
        "e_ops": _close(a.observables, b.observables),
        "branches or repreparations": a.branches.keys() == b.branches.keys()
        and a.repreparation.__class__ is b.repreparation.__class__
        and _close(a.coefficients, b.coefficients),
    }
    for what, same in checks.items():
        if not same:
            raise InputError(
                f"These results have different {what}. Only runs of the same problem can be "
                "merged; use verify to compare others."
            )
    for ours, theirs in zip(a.strata, b.strata, strict=True):
        if ours.choice and theirs.choice and ours.choice.method != theirs.choice.method:
            raise InputError(
                f'On branch {ours.branch!r}, "auto" chose {ours.choice.method!r} in one run and '
                f"{theirs.choice.method!r} in another. Name one method for all the runs."
            )
        if ours.group != theirs.group or not _close(ours.ket, theirs.ket):
            raise InputError(
                "These runs split a degenerate initial state into different kets, as different "
                "builds of LAPACK can. Run all parts with the same NumPy."
            )


def _close(a: object, b: object) -> bool:
    if a is None or b is None:
        return a is b
    x, y = np.asarray(a), np.asarray(b)
    return x.shape == y.shape and bool(np.abs(x - y).max() <= 1e-9 * np.abs(x).max())


def _pool(strata: Sequence[Stratum]) -> Stratum:
    paths = tuple(path for stratum in strata for path in stratum.paths)
    if strata[0].exact:
        return replace(min(strata, key=lambda stratum: stratum.bias), paths=paths)
    counts = np.concatenate([stratum.counts for stratum in strata])
    jumped = [s.jumped for s in strata if s.jumped is not None]
    weighted = [s.weights for s in strata if s.weights is not None]
    unweighted = sum(s.count for s in strata if s.weights is None)
    reversals = [s.first_reverse_jump for s in strata if s.first_reverse_jump is not None]
    sizes = [s.distinct_states for s in strata if s.distinct_states is not None]
    return replace(
        strata[0],
        counts=counts,
        sums=np.concatenate([stratum.sums for stratum in strata]),
        bias=sum(stratum.bias * stratum.count for stratum in strata) / int(counts.sum()),
        jumped=np.sum(jumped, axis=0) if len(jumped) == len(strata) else None,
        weights=np.sum(weighted, axis=0) + unweighted if weighted else None,
        first_reverse_jump=min(reversals, default=None),
        distinct_states=max(sizes) if len(sizes) == len(strata) else None,
        paths=paths,
    )
