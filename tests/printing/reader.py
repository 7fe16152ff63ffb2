"""Reads printed LaTeX back as numbers, the way a person would. It uses no part of symqu."""

import re

import numpy as np
from scipy.integrate import quad
from scipy.special import sici

LETTER = r"(?:\\(?:mathit|mathcal|tilde|bar)\{(?:[^{}]|\{[^{}]*\})*\}|\\[A-Za-z]+|[A-Za-z])"
NAME = LETTER + r"(?:_(?:\{(?:[^{}]|\{[^{}]*\})*\}|\w))?(?:\^\{(?:\([^)]*\)|\\chi)\})?'*"
FUNCTIONS = {
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp")},
    "coth": lambda x: 1 / np.tanh(x),
    "ln": np.log,
    "arctan": np.arctan,
    "Re": np.real,
    "Im": np.imag,
    "Si": lambda x: sici(x.real)[0],
    "Cin": lambda x: quad(lambda u: (1 - np.cos(u)) / u, 0, x.real)[0],
    "step": lambda x: float(x.real > 0),
}
PAULI = {
    "x": [[0, 1], [1, 0]],
    "y": [[0, -1j], [1j, 0]],
    "z": [[1, 0], [0, -1]],
    "+": [[0, 1], [0, 0]],
    "-": [[0, 0], [1, 0]],
}


def definitions(latex):
    """Each left-hand side, without its arguments, and the text that it equals."""
    found = {}
    for display in re.findall(r"\\begin\{align\*\}\n(.*?)\.?\n\\end\{align\*\}", latex, flags=re.S):
        for equation in re.split(r", \\\\\n|, \\qquad ", display):
            left, right = re.split(r" &?= ", equation, maxsplit=1)
            left = re.sub(r"\((?:t|\\omega|\\nu|\\tau|, )+\)|\[\\rho\]$", "", left)
            found[left] = right.replace("\\\\\n&\\quad", "")
    return found


def dagger(X):
    return np.conj(X).T


def dissipator(L, M, rho):
    return L @ rho @ dagger(M) - (dagger(M) @ L @ rho + rho @ dagger(M) @ L) / 2


class Sheet:
    """The equations of a document, and values by their printed names."""

    def __init__(self, latex, dim, values):
        self.definitions, self.dim, self.values = definitions(latex), dim, dict(values)
        self.frequency = r"\nu" if r"\omega" in values and r"(\nu)" in latex else r"\omega"

    def __getitem__(self, name):
        if name in self.values:
            return self.values[name]
        text = re.sub(r"\\left|\\right|\\,|\\cdot", "", self.definitions[name])
        cursor = Cursor(self, text.replace(r"\Bigl[", "(").replace(r"\Bigr]", ")"))
        value = cursor.sum()
        assert not cursor.text.strip(), f"unread: {cursor.text}"
        return value

    def given(self, **values):
        sheet = Sheet("", self.dim, self.values | values)
        sheet.definitions, sheet.frequency = self.definitions, self.frequency
        return sheet


class Cursor:
    def __init__(self, sheet, text):
        self.sheet, self.text = sheet, text

    def take(self, pattern):
        match = re.match(rf"\s*(?:{pattern})", self.text)
        self.text = self.text[match.end() :] if match else self.text
        return match

    def until(self, closing):
        value = self.sum()
        assert self.take(closing), f"expected {closing} at: {self.text}"
        return value

    def sum(self):
        total = (-1 if self.take("-") else 1) * self.product()
        paired = total
        while sign := self.take("[+-]"):
            if self.take(r"\\mathrm\{h\.c\.\}"):
                return paired + dagger(paired)
            paired = total = total + (-1 if "-" in sign[0] else 1) * self.product()
        return total

    def product(self):
        value = self.power()
        while not re.match(r"\s*(?:$|[-+)}\],]|\\mathrm\{d\})", self.text):
            if self.take("/"):
                value = value / self.power()
                assert re.match(r"\s*(?:$|[-+)}\],])", self.text), f"a/b c at: {self.text}"
            elif re.match(r"\s*\|(?!\d+\\rangle)", self.text) and self.text.count("|") % 2:
                break
            else:
                value = np.dot(value, self.power())
        return value

    def power(self):
        value = self.atom()
        if self.take(r"\^\{\*\}"):
            return np.conj(value)
        return value ** self.until(r"\}") if self.take(r"\^\{") else value

    def atom(self):
        if number := self.take(r"([\d.]+)(?: \\times 10\^\{(-?\d+)\})?"):
            return complex(f"{number[1]}e{number[2] or 0}")
        if self.take(r"\("):
            return self.until(r"\)")
        if self.take(r"\\frac\{"):
            return self.until(r"\}\{") / self.until(r"\}")
        if self.take(r"\\sqrt\{"):
            return np.sqrt(self.until(r"\}") + 0j)
        if constant := self.take(r"\\mathrm\{[ie]\}|\\pi\b"):
            return {"i}": 1j, "e}": np.e + 0j, "pi": np.pi}[constant[0][-2:]]
        if call := self.take(
            rf"\\(?:operatorname\{{)?({'|'.join(FUNCTIONS)})\}}?(?:\^\{{(\d+)\}})?\("
        ):
            return FUNCTIONS[call[1]](self.until(r"\)")) ** int(call[2] or 1)
        if self.take(r"\\int_\{"):
            return self.integral(self.until(r"\}\^\{").real, self.upper_limit())
        if (operator := self.operator()) is not None:
            return operator
        if self.take(r"\|\{"):
            return abs(self.until(r"\}\|"))
        name = self.take(NAME)
        assert name, f"cannot read: {self.text}"
        name = name[0].strip()
        if self.text.startswith("(") and name in self.sheet.definitions:
            if name[0] == "J":
                self.take(r"\(")
                at = self.until(r"\)")
                return self.sheet.given(**{self.sheet.frequency: at})[name]
            self.take(r"\([^)]*\)")
        return self.sheet[name]

    def operator(self):
        one, rho = np.eye(self.sheet.dim), self.sheet.values.get("rho")
        if self.take(r"\\mathbf\{1\}"):
            return one
        if sigma := self.take(r"\\sigma_\{([-+xyz])\}"):
            return np.array(PAULI[sigma[1]])
        if levels := self.take(r"\|(\d+)\\rangle\\langle (\d+)\|"):
            return np.outer(one[int(levels[1])], one[int(levels[2])])
        if self.take(r"\["):
            H = self.until(r", \\rho\]")
            return H @ rho - rho @ H
        if self.take(r"\\mathcal\{D\}\["):
            L = M = self.sum()
            if not self.take(r"\]\\rho"):
                self.take(",")
                M = self.until(r"\]\\rho")
            return dissipator(L, M, rho)
        if total := self.take(
            r"\\sum_\{a,b=1\}\^\{(\d+)\} K_\{ab\}(\S*) +\\mathcal\{D\}\[.*\]\\rho"
        ):
            return self.kossakowski_sum(int(total[1]), total[2], rho)
        if total := self.take(r"\\sum_\{m,n\} K_\{mn\}(\S*)\(t\) +\\mathcal\{D\}\[S_m, S_n\]\\rho"):
            K, S = self.sheet.values["K"], self.sheet.values["S"]
            return sum(K[m, n] * dissipator(S[m], S[n], rho) for m, n in np.ndindex(K.shape))
        return None

    def kossakowski_sum(self, count, mark, rho):
        F, total = {a: self.sheet[f"F_{{{a}}}{mark}"] for a in range(1, count + 1)}, 0
        for a, b in ((a, b) for a in F for b in F if a <= b):
            name = f"K_{{{a}{',' * (b > 9)}{b}}}{mark}"
            if name in self.sheet.definitions:
                part = self.sheet[name] * dissipator(F[a], F[b], rho)
                total = total + (part if a == b else part + dagger(part))
        return total

    def upper_limit(self):
        return np.inf if self.take(r"\\infty\}") else self.until(r"\}").real

    def integral(self, low, high):
        body, variable, self.text = re.match(
            r"(.*?)\\mathrm\{d\}(\\\w+)(.*)", self.text, re.S
        ).groups()

        def integrand(x):
            return Cursor(self.sheet.given(**{variable: x + 0j}), body).sum()

        return quad(integrand, low, min(high, 40), complex_func=True, limit=200)[0]
