import math

import pytest

from symqu import InputError
from symqu.cli import numbers


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e-3", 0.001),
        ("1e-05", 1e-5),
        ("1/3", 1 / 3),
        ("2*pi", 2 * math.pi),
        ("2*π*5e9", math.pi * 1e10),
        ("−2^2", -4),
        ("0.1+0.2i", 0.1 + 0.2j),
        ("sqrt(2)/2", 0.5**0.5),
        ("010", 10),
        ("100.05", 100.05),
    ],
)
def test_numbers(text, value):
    assert numbers.assignment(f"g={text}") == ("g", pytest.approx(value, rel=1e-15))


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (numbers.assignment, "g=0,5", "comma"),
        (numbers.assignment, "g=1,h=2", "a --set of its own"),
        (numbers.assignment, "g", "NAME=VALUE"),
        (numbers.number, "nan", "not a number"),
        (numbers.number, "1e999", "infinite"),
        (numbers.number, "9**9**9", "infinite"),
        (numbers.number, "1/0", "zero"),
        (numbers.number, "2pi", "not a number"),
        (numbers.number, "1#2", "not a number"),
        (numbers.number, "print(1)", "not a number"),
        (numbers.number, "pi.real", "not a number"),
        (numbers.count, "0", "1 or more"),
        (numbers.count, "2.5", "whole number"),
        (numbers.count, "10.000", "ambiguous"),
        (numbers.positive, "1j", "must be real"),
        (numbers.times, "0:10", "START:END:COUNT"),
        (numbers.times, "5:1:10", "START < END"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_counts_times_and_seeds():
    assert numbers.count("1e5") == 100_000
    assert numbers.whole(str(2**70 + 1)) == 2**70 + 1
    assert numbers.times("2*pi") == (0, 2 * math.pi, 101)
    assert numbers.times("1:2:11") == (1, 2, 11)
