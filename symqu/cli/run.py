"""`symqu run`: from a model to a verdict and its files."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import symqu as sq
from symqu.cli import cluster, references, summary
from symqu.cli.console import Console, Exit
from symqu.cli.output import Output, absolute
from symqu.cli.study import Source, Study
from symqu.errors import InputError

_SUFFIXES = ("tex", "png", "csv", "npz", "txt")


def run(args: Namespace, console: Console) -> Exit:
    source = Source.find(args.model)
    output = Output(args.out, source.name, _SUFFIXES, args.overwrite)
    checkpoint = _checkpoint(args.checkpoint, output)
    study = Study(source)
    times = study.times(args.times)
    study.params(args.set, ())  # a misspelt name need not wait for the derivation
    with cluster.connected(args.scheduler) as client:
        console.step("Deriving the equations ...")
        dynamics = study.dynamics(args.derivation, args.frame)
        given = study.params(args.set, dynamics.parameters)
        params = references.only(
            given, [*dynamics.parameters, *getattr(dynamics.model, "parameters", [])]
        )
        document = dynamics.latex(standalone=True)
        console.step("Solving them, and the joint evolution ...")
        equation = references.master_equation(dynamics, times, params)
        joint = references.joint_evolution(study.model, dynamics, times, given)
        observables = study.observables(dynamics.dim)
        console.step("Unravelling ...")
        output.create()
        result = sq.unravel(
            dynamics,
            times,
            params=params,
            executor=client,
            checkpoint=checkpoint,
            **_options(args, study),
        )
    console.report(*summary.setting(source, dynamics, given, result.times))
    console.report(*summary.decomposition(dynamics, params))
    console.report(*summary.methods(result))
    exact = dynamics.method in ("exact", "fixed-correlations")
    console.report(*summary.errors(result, equation, joint, observables, exact))
    report = sq.verify(result, equation.result)
    console.report(f"Verdict: {report}", always=True)
    curves = {
        k: r.result
        for k, r in {"master equation": equation, "joint evolution": joint}.items()
        if r.result
    }
    output.claim()
    from symqu.cli.figure import png

    result.save(output.paths["npz"])
    output.write("tex", document)
    result.to_csv(output.paths["csv"], observables, curves)
    output.write("png", png(result, observables, curves, source.name))
    output.write("txt", "\n".join(console.transcript) + "\n")
    console.report(f"Wrote {output}")
    return {"pass": Exit.OK, "fail": Exit.FAILED, "inconclusive": Exit.INCONCLUSIVE}[report.verdict]


def _options(args: Namespace, study: Study) -> dict[str, Any]:
    return {
        "method": study.default("method", args.method) or "auto",
        # The file's count is no cap on a target that the flags ask for.
        "ntraj": args.ntraj if args.target_tol else study.default("ntraj", args.ntraj),
        "seed": study.default("seed", args.seed),
        "target_tol": args.target_tol,
        "workers": args.workers,
        "timeout": args.timeout,
        "progress": not args.quiet,
    }


def _checkpoint(given: str | None, output: Output) -> Path | None:
    if given is None:
        return None
    path = absolute(given)
    if path.resolve() in [other.resolve() for other in output.paths.values()]:
        raise InputError(f"{given} is one of the run's own results. Give another --checkpoint.")
    return path
