"""The sections of a run's report, as lines of text."""

import textwrap
from collections import defaultdict
from typing import Any

import numpy as np

from symqu.cli.references import ModelError, at
from symqu.facade import inner

_WIDTH = 100


def setting(source: object, dynamics: Any, params: dict[str, Any], times: Any) -> list[str]:
    return [
        f"Model: {source}, a system of dimension {dynamics.dim}",
        f"  parameters: {_values(params) or 'none'}",
        f"  times: {len(times)} from {times[0]:g} to {times[-1]:g}",
        f"  equations: {equations(dynamics)}",
    ]


def title(name: str, run: Any) -> str:
    heading = f"{name}: {_values(run.params)}" if run.params else name
    sample = f"{run.ntraj} trajectories ({run.method}){', stopped early' * run.partial}"
    return f"{textwrap.fill(heading, 80)}\n{sample}, with bands of two standard errors"


def equations(dynamics: Any) -> str:
    numerical = not all(generator.closed_form for generator in dynamics.generators)
    return f"{inner(dynamics).theory.summary}{', computed as numbers' * numerical}; " + (
        f"{_counted(len(dynamics.terms), 'term')} under "
        f"{_counted(len(dynamics.generators), 'generator')}"
    )


def decomposition(dynamics: Any, params: dict[str, Any]) -> list[str]:
    """From the terms themselves, which a repreparation may have changed since the derivation."""
    rows, cost = [["term", "weight", "mu+", "mu-", "generator"]], 0.0
    for term in dynamics:
        weight, spectrum = (
            at(term.weight, params).real,
            np.linalg.eigvalsh(at(term.operator, params)),
        )
        size = np.abs(spectrum).sum()
        mu = [(sign * spectrum)[sign * spectrum > 1e-14 * size].sum() for sign in (1, -1)]
        generator = dynamics.generators.index(term.generator) + 1
        rows.append([term.label, *(f"{x:.4g}" for x in (weight, *mu)), str(generator)])
        cost += abs(weight) * size
    frame = dynamics.decomposition and dynamics.decomposition.frame.name
    title = f"Decomposition in the {frame} frame" if frame else "Decomposition"
    return ["", f"{title}, sampling cost C = {cost:.3g}", *_table(rows)]


def methods(run: Any) -> list[str]:
    branches = defaultdict(list)
    for label, choice in run.choices.items():
        branches[choice.method, choice.reason].append(label)
    lines = [f"Method: {run.method}, {run.ntraj} trajectories, seed {run.seed}"]
    for (method, reason), labels in branches.items():
        lines += _wrapped(f"{method} for {', '.join(labels)}: {reason}")
    return lines


def errors(run: Any, error: ModelError, observables: dict[str, Any]) -> list[str]:
    rows = [["observable", "sampling error", "model error"]]
    for name, A in observables.items():
        known = error.sizes and f"{'about ' * error.estimated}{error.sizes[name]:.2g}"
        rows.append([name, f"{run.stderr(A).max():.2g}", known or "not available"])
    lines = ["", "Errors, the largest over time", *_table(rows)]
    lines += _wrapped("The sampling error is one standard error. More trajectories lower it.")
    return lines + _wrapped(error.source)


def verdict(report: str, remark: str, partial: bool, resumable: bool) -> list[str]:
    """A remark stays on the verdict's line, however long that gets, for those who search for it."""
    finding, *details = report.split("\n")
    lines = [*textwrap.wrap(f"Verdict: {finding}", _WIDTH, subsequent_indent="  "), *details]
    if remark:
        lines = [f"Verdict: {finding.rstrip('.')}. {remark}", *details]
    if resumable:
        advice = "To go on from the checkpoint, repeat the command with --overwrite."
    else:
        advice = "With --checkpoint FILE, a run can be resumed."
    return lines + [f"The result is partial. {advice}"] * partial


def _table(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(text, _WIDTH, initial_indent="  ", subsequent_indent="    ")


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _values(params: dict[str, Any]) -> str:
    return ", ".join(f"{name} = {_number(complex(x))}" for name, x in sorted(params.items()))


def _number(value: complex) -> str:
    return f"{value if value.imag else value.real:.10g}"
