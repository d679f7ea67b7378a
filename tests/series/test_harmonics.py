"""The lattices of the transforms."""

import numpy as np
import pytest

from lieseries.series.harmonics import lattice
from lieseries.series.packings import PACKINGS


@pytest.mark.parametrize("dimension", PACKINGS)
def test_no_two_harmonics_of_a_ball_meet_on_its_packing(dimension):
    for radius, (size, *z) in PACKINGS[dimension].items():
        # Two would differ by a v with |v| ≤ 2 radius and v·z = 0. The least |v₁| follows from the other entries.
        others = np.ix_(np.arange(2 * radius + 1), *[np.arange(-2 * radius, 2 * radius + 1)] * (dimension - 2))
        image = sum(v * entry for v, entry in zip(others, z, strict=True))
        lengths = np.abs((image + size) % (2 * size) - size) + sum(map(np.abs, others))
        assert (lengths <= 2 * radius).sum() == 1, radius
        assert size > radius and size % 64 == 0 and 2**30 * 3**4 % size == 0


@pytest.mark.parametrize(("dimension", "radius"), [(1, 70), (2, 13), (3, 0), (3, 11), (3, 24), (4, 6), (5, 2)])
def test_a_lattice_is_one_to_one_on_its_ball(dimension, radius):
    size, z, radius = lattice(dimension, radius)
    box = np.indices([2 * radius + 1] * dimension).reshape(dimension, -1) - radius
    images = np.array(z) @ box[:, np.abs(box).sum(axis=0) <= radius] % (2 * size)
    assert len(np.unique(images)) == len(images)
