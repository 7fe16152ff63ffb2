"""Equations as LaTeX. `document` says what to write, and `page` lays it out."""

from typing import Any

from symqu.errors import InputError
from symqu.printing.document import Document


def latex(*objects: Any, standalone: bool = False) -> str:
    """Models, decompositions, Dynamics, Generators and dicts of named formulas, in LaTeX.

    The result is a fragment that needs only amsmath, or with `standalone` a whole document.
    """
    if not objects:
        raise InputError("latex() needs something to write, such as a Dynamics.")
    return Document(objects).page().latex(standalone)


def markdown(obj: Any) -> str:
    return Document([obj]).page().markdown()
