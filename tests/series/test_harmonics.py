"""The lattices of the transforms."""

import numpy as np
import pytest

from lieseries.series.harmonics import PACKINGS, lattice


def test_no_two_harmonics_of_a_ball_meet_on_its_packing():
    for radius, (size, second, third) in PACKINGS.items():
        # Two would differ by a v with |v| ≤ 2 radius and v·z = 0. The least |v₁| follows from v₂ and v₃.
        v2, v3 = np.ogrid[-2 * radius : 2 * radius + 1, -2 * radius : 2 * radius + 1]
        lengths = np.abs((v2 * second + v3 * third + size) % (2 * size) - size) + np.abs(v2) + np.abs(v3)
        assert (lengths <= 2 * radius).sum() == 1, radius
        assert size > radius and size % 64 == 0 and 2**30 * 3**4 % size == 0


@pytest.mark.parametrize(("dimension", "radius"), [(1, 70), (2, 13), (3, 0), (3, 11), (3, 24), (4, 6)])
def test_a_lattice_is_one_to_one_on_its_ball(dimension, radius):
    size, z, radius = lattice(dimension, radius)
    box = np.indices([2 * radius + 1] * dimension).reshape(dimension, -1) - radius
    images = np.array(z) @ box[:, np.abs(box).sum(axis=0) <= radius] % (2 * size)
    assert len(np.unique(images)) == len(images)
