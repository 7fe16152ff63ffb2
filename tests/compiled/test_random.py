import numpy as np

from symqu.compiled import kernel
from symqu.compiled.random import uniforms, word
from symqu.compiled.simd import WIDTH, store


@kernel
def draw(state, states, words, numbers):
    for k in range(len(words)):
        words[k] = word(state)
        store(numbers, k, uniforms(states))


def xoshiro(state, count):
    """xoshiro256++ in Python's integers."""
    a, b, c, d = map(int, state)

    def rotated(x, by):
        return (x << by | x >> 64 - by) % 2**64

    for _ in range(count):
        yield (rotated((a + d) % 2**64, 23) + a) % 2**64
        a, b, c, d = a ^ b ^ d, a ^ b ^ c, (a ^ c ^ b << 17) % 2**64, rotated(b ^ d, 45)


def test_scalar_and_vector_streams_are_xoshiro():
    states = np.random.SeedSequence(0).generate_state(4 * WIDTH, np.uint64).reshape(4, WIDTH)
    words, numbers = np.empty(50, np.uint64), np.empty((50, WIDTH))
    draw(np.arange(1, 5, dtype=np.uint64), states.copy(), words, numbers)
    assert words[0] == (1 + 4) * 2**23 + 1
    assert words.tolist() == list(xoshiro([1, 2, 3, 4], 50))
    for place in range(WIDTH):
        expected = [(value >> 12) / 2**52 for value in xoshiro(states[:, place], 50)]
        assert numbers[:, place].tolist() == expected
