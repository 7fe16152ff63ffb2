"""Open quantum systems that start out correlated with their environment."""

from importlib import import_module
from typing import Any

from symqu._version import __version__

# Imported on first use, so that `import symqu` and `symqu --help` are instant.
_HOMES = {
    "errors": "SymquError SymquWarning InputError LimitError MethodError NoClosedFormError "
    "SingularGeneratorError",
    "operators.scalars": "t tau",
    "operators.standard": "sigma_x sigma_y sigma_z sigma_plus sigma_minus ket ketbra",
    "operators.functions": "function",
    "model.algebra": "tensor",
    "model.mode": "Mode",
    "model.bath": "Bath",
    "model.environment": "Environment",
    "model.gibbs": "gibbs",
    "model.model": "Model",
    "opd.frames": "Frame",
    "opd.decomposition": "decompose",
    "opd.repreparations": "bell zero_discord factorise",
    "equations.generator": "Generator",
    "equations.dynamics": "Dynamics",
    "derivation.derive": "derive",
    "printing": "latex",
    "results": "Result Report verify load merge",
    "solvers.master_equation": "solve",
    "solvers.joint": "solve_exact",
    "diagnosis.divisibility": "diagnose",
    "formulas.evaluation": "evaluate",
    "solvers.fixed_correlations": "fixed_correlations is_compatible",
    "trajectories": "unravel",
}
_MODULES = {name: module for module, names in _HOMES.items() for name in names.split()}

__all__ = ["__version__", *_MODULES]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'symqu' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"symqu.{_MODULES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
