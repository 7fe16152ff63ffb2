"""Tensor factors. A Qobj knows its own, so that a wrong order of them need not go unnoticed."""

from collections.abc import Iterable, Mapping
from itertools import accumulate
from operator import mul
from typing import Any

from symqu.errors import InputError

Factors = tuple[int, ...]  # the dimensions in their order; empty where they are not known


def is_qobj(obj: Any) -> bool:
    return hasattr(obj, "full") and hasattr(obj, "dims")


def is_qobjevo(obj: Any) -> bool:
    return hasattr(obj, "to_list") and hasattr(obj, "dims")


def factors_of(obj: Any) -> Factors:
    """Of an operator, which may be in QuTiP's list format."""
    if isinstance(obj, list | tuple):
        terms = (x[0] if isinstance(x, list | tuple) and x else x for x in obj)
        return agreed((f"term {k}", factors_of(x)) for k, x in enumerate(terms))
    known = (is_qobj(obj) or is_qobjevo(obj)) and not obj.issuper
    return tuple(map(int, obj.dims[0])) if known else ()


def agreed(named: Iterable[tuple[str, Factors]]) -> Factors:
    """The finest of several divisions of one space. The others may only join its factors.

    Spaces of different dimensions are left to the check of shapes.
    """
    (first, finest), *others = sorted(named, key=lambda x: -len(_cuts(x[1]))) or [("", ())]
    cuts = _cuts(finest)
    for name, factors in others:
        own = _cuts(factors)
        if own and max(own) == max(cuts) and not own <= cuts:
            raise InputError(
                f"The tensor factors of {name.replace('The ', 'the ')} are {list(factors)}, but "
                f"{first}'s are {list(finest)}, in that order. Reorder them with .permute."
            )
    return finest


def require_factors(given: Any, known: Factors, name: str, owner: str = "the system") -> None:
    """For one operator, or a list or a mapping of them."""
    if len(known) < 2:
        return
    several = given if isinstance(given, list | tuple) else [given]
    for obj in given.values() if isinstance(given, Mapping) else several:
        agreed([(owner, known), (name, factors_of(obj))])


def split(factors: Factors, dim: int) -> tuple[Factors, Factors]:
    """The leading factors, whose product is `dim`, and the rest."""
    products = list(accumulate(factors, mul))
    if dim not in products:
        return (), ()
    count = products.index(dim) + 1
    return factors[:count], factors[count:]


def _cuts(factors: Factors) -> set[int]:
    return set(accumulate(factors, mul)) - {1}
