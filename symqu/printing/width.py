"""How wide TeX will set a formula, in em, from the sizes of Computer Modern's characters."""

import re
from collections.abc import Iterator
from functools import lru_cache

_TOKEN = re.compile(r"\\(?:begin|end)\{\w+\}|\\[A-Za-z]+|\\.|\S")
_FONTS = ("mathrm", "mathit", "mathcal", "mathbf", "text", "bar", "hat", "dot", "tilde", "overline")
_WIDTHS = {
    **dict.fromkeys([*"+-", r"\otimes", r"\times", r"\cdot", r"\wedge", r"\vee"], 1.23),
    **dict.fromkeys([*"=<>", r"\geq", r"\leq", r"\neq", r"\sin", r"\cos", r"\tan", r"\log"], 1.45),
    **dict.fromkeys([r"\sinh", r"\cosh", r"\tanh", r"\coth", r"\exp", r"\qquad", r"\sum"], 2.1),
    **dict.fromkeys([*"()[]|,.tijl", r"\langle", r"\rangle", r"\lvert", r"\rvert"], 0.4),
    **dict.fromkeys([r"\left", r"\right", r"\Bigl", r"\Bigr", r"\operatorname", "'"], 0.4),
    **dict.fromkeys([r"\quad", r"\sqrt", r"\int", "&", *"mMWN"], 1.05),
    **dict.fromkeys([*"0123456789/", r"\rho"], 0.51),
    **dict.fromkeys(["\\" + font for font in _FONTS], 0.0),
    r"\,": 0.17,
}


@lru_cache(maxsize=1 << 14)
def width(text: str) -> float:
    return _group(iter(_TOKEN.findall(text)))


def _group(tokens: Iterator[str]) -> float:
    total = widest = 0.0
    for token in tokens:
        if token == "}" or token.startswith(r"\end"):
            break
        if token == r"\\":
            widest, total = max(widest, total), 0.0
        else:
            total += _item(token, tokens)
    return max(widest, total)


def _item(token: str, tokens: Iterator[str]) -> float:
    if token == "{":
        return _group(tokens)
    if token.startswith(r"\begin"):
        return _group(tokens) + 2
    if token in "^_":
        return 0.05 + 0.78 * _item(next(tokens), tokens)
    if token == r"\frac":
        return 0.3 + max(_item(next(tokens), tokens), _item(next(tokens), tokens))
    return _WIDTHS.get(token, 0.85 if token.lstrip("\\")[:1].isupper() else 0.6)
