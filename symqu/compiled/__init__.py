"""The one way a function becomes compiled code, in any folder. Importing this loads Numba."""

from symqu.compiled.decorators import entry, inline, kernel, routine, section

__all__ = ["entry", "inline", "kernel", "routine", "section"]
