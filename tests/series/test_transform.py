"""The FFT against sums of cosines in arb, within the bound that the proof uses."""

import os
import subprocess
import sys

import numpy as np
import pytest
from flint import acb, arb, fmpq

from lieseries.scalars.balls import precision
from lieseries.series.doubles import transform
from lieseries.series.doubles.convolution import Workspace
from lieseries.series.harmonics import half_ball

SIZES = [64, 128, 192, 256, 384, 512, 576, 1024, 1152, 1536, 2304, 4096, 6144, 8192]


def test_the_sizes_take_every_pass():
    radices = {radix for size in SIZES for radix in transform.plan(1, size - 1).nodes[:, 0].tolist()}
    assert radices == {0, *transform._RADICES}


def true_values(size, cosines, sines):
    """Return Σ cosines[q] cos qθ + sines[q] sin qθ at θ = 2π(j + 1/4)/size."""
    with precision(120):
        terms = [
            acb(a, b) * acb(fmpq(-q, 2 * size)).exp_pi_i() for q, (a, b) in enumerate(zip(cosines, sines, strict=True))
        ]
        return [value.real for value in acb.dft(terms)]


@pytest.mark.parametrize("past_caches", [False, True])
@pytest.mark.parametrize("size", SIZES)
def test_values_and_coefficients_are_within_the_bound(size, past_caches):
    plan, weights, workspace = transform.plan(1, size - 1), half_ball(1, size).weights, Workspace()
    assert plan.size == size
    series = np.random.default_rng(size).uniform(-1, 1, (5, size))
    series[:2], series[:2, 1], series[3, 0], series[4, size // 3 :] = 0, 1, 0, 0
    # The first two rows are cos θ and sin θ, which tell the points apart. The last has no partner.
    rows = np.array([(size * j, size if j < 4 else size // 3, j % 2, 0, j) for j in range(5)])
    grid, scratch = (
        workspace.get("grid", size // transform.TILE, 5, transform.TILE),
        workspace.get("scratch", plan.room),
    )
    transform.to_grid(plan, weights, series.ravel(), rows, np.ones(5), past_caches, grid, scratch, 0, 1)
    values = grid.transpose(1, 0, 2).reshape(5, size)
    points = np.rint(np.arctan2(values[1], values[0]) * size / (2 * np.pi) - 0.25).astype(int) % size
    assert sorted(points) == list(range(size))
    for j in (2, 3, 4):
        true = true_values(size, series[j] * (1 - j % 2), series[j] * (j % 2))
        with precision(120):
            errors = [float(true[point] - arb(value)) for point, value in zip(points, values[j], strict=True)]
        assert np.linalg.norm(errors) < plan.relative_error / 8 * np.linalg.norm(values[j])
    back = np.zeros(5 * size)
    transform.from_grid(plan, back, rows, np.ones(5), grid, scratch, 0, 1)
    assert np.abs(back - series.ravel()).max() < plan.relative_error
    assert back[size] == back[3 * size] == 0  # sin 0


@pytest.mark.skipif("LIESERIES_TEST_IS_NARROW" in os.environ, reason="this is the run that it starts")
def test_a_processor_with_narrow_vectors_and_no_fused_products():
    program = (
        "import sys, pytest; from lieseries.system import kernel_cache; kernel_cache.host_features = lambda: '';"
        f"sys.exit(pytest.main(['-q', '-p', 'no:cacheprovider', {__file__!r}]))"
    )
    settings = {"NUMBA_CPU_NAME": "generic", "LIESERIES_TEST_IS_NARROW": ""}
    run = subprocess.run([sys.executable, "-c", program], env=os.environ | settings, capture_output=True, text=True)
    assert f"{2 * len(SIZES) + 1} passed" in run.stdout, run.stdout
