"""The statements of docs/proof-words.md, in exact fractions."""

import random
from fractions import Fraction

import pytest

from lieseries.series.words.arithmetic import add, add_product, split_product


def exact(words):
    return sum(map(Fraction, words))


def random_words(draw, count, gap):
    scale = 2.0 ** draw.randint(-60, 60)
    return [draw.uniform(-1, 1) * scale * 2.0 ** (-gap * k) for k in range(count)]


@pytest.mark.parametrize("gap", [53, 20, 0, -20])
@pytest.mark.parametrize("count", [2, 4])
def test_the_slack_covers_the_error_however_the_words_overlap(count, gap):
    draw = random.Random(gap + count)
    for trial in range(200):
        total, x, y = (random_words(draw, count, gap) for _ in range(3))
        if trial % 2:
            total[0] = -x[0] * y[0]
        words, slack = add_product(total, x, y, split_product)
        assert abs(exact(words) - exact(total) - exact(x) * exact(y)) <= slack * (1 + 2**-48)
        size = sum(map(abs, total)) + sum(map(abs, x)) * sum(map(abs, y))
        assert gap < 53 or trial % 2 or slack < 2.0 ** (12 - 53 * count) * size
        y[0] = -x[0] if trial % 2 else y[0]
        words, slack = add(x, y)
        assert abs(exact(words) - exact(x) - exact(y)) <= slack * (1 + 2**-48)
