"""Diffusion coefficients: honest errors, the kinds of growth, chaotic starts, and runs to a precision."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.special import jv
from support import example_form, quietly

import lieseries as ls
from lieseries.dynamics import ensemble, statistics
from lieseries.dynamics.fli import is_chaotic
from lieseries.dynamics.flows import describe
from lieseries.dynamics.refinement import refine
from lieseries.export import data, ensembles
from lieseries.export.ensemble_plots import diffusion_picture, sweep_picture

TIMES = np.arange(17.0)
SMALL = {"eps": 0.02, "steps": 4, "order": 7}
SHORT = {"orbits": 12, "time": 4000, "samples": 8, "step": 0.4}


def walks(random, orbits, spread=0.0, noise=1.0, rates=1.0):
    """Random walks with the mean D = 1 under bounded noise. Each orbit's own D is log-normal, of that `spread`."""
    own = np.exp(spread * random.normal(size=orbits) - spread**2 / 2)
    steps = random.normal(size=(len(TIMES), orbits)) * np.sqrt(own * rates)
    return steps.cumsum(axis=0) + noise * random.uniform(-1, 1, steps.shape)


def assert_covers(estimates, truth):
    """One error must cover 68.3% and two 95.4%, to three standard deviations of those counts."""
    misses = np.array([abs(found["value"] - truth) / found["error"] for found in estimates])
    for width, claim in ((1, 0.683), (2, 0.954)):
        assert abs(np.mean(misses < width) - claim) < 3 * np.sqrt(claim * (1 - claim) / len(misses))


@pytest.fixture
def few_resamplings(monkeypatch):
    """The windows' error of D does not come from resampling, and only the exponents' errors do."""
    monkeypatch.setattr(statistics, "_RESAMPLINGS", 20)


# With the spread 1.2 an orbit's own estimate scatters by 2.4 D, as in the paper's model.
@pytest.mark.parametrize(("spread", "orbits"), [(0, 100), (1.2, 768)])
def test_the_errors_of_the_windows_cover_a_planted_walk(spread, orbits, few_resamplings):
    random = np.random.default_rng(0)
    assert_covers([statistics.window_estimate(TIMES, walks(random, orbits, spread), 0) for _ in range(600)], 1)


def test_the_errors_of_the_variance_cover_a_planted_walk(monkeypatch):
    monkeypatch.setattr(statistics, "_RESAMPLINGS", 60)
    random = np.random.default_rng(0)
    assert_covers([statistics.diffusion_estimate(TIMES, walks(random, 200), seed) for seed in range(300)], 1)


def test_the_errors_cover_the_standard_map(few_resamplings):
    """Rechester and White's D. This K is far from those with accelerator modes."""
    strength, random = 60.0, np.random.default_rng(0)
    angle, action = random.uniform(0, 2 * np.pi, (2, 300, 100))
    history = []
    for _ in TIMES:
        history.append(action)
        for _ in range(12):
            action = action + strength * np.sin(angle)
            angle = (angle + action) % (2 * np.pi)
    one, two, three = jv([1, 2, 3], strength)
    truth = strength**2 / 2 * (1 - 2 * two - 2 * one**2 + 2 * two**2 + 2 * three**2)
    assert_covers([statistics.window_estimate(12 * TIMES, run, 0) for run in np.stack(history, axis=1)], truth)


def fractional(random, exponent):
    """Motion with stationary increments and the variance t^exponent."""
    t = TIMES[1:, None]
    covariance = (t**exponent + t.T**exponent - abs(t - t.T) ** exponent) / 2
    return np.vstack([np.zeros(3000), np.linalg.cholesky(covariance) @ random.normal(size=(len(t), 3000))])


@pytest.mark.parametrize(
    ("motion", "verdict"),
    [
        (lambda random: walks(random, 3000), "normal"),
        (lambda random: walks(random, 6000, noise=4), "normal"),  # The offset is not taken for slower growth.
        (lambda random: fractional(random, 0.55), "slower"),
        (lambda random: np.sin(walks(random, 3000, noise=0)), "slower"),  # It levels off.
        (lambda random: fractional(random, 1.5), "faster"),
        (lambda random: walks(random, 3000, rates=(TIMES[:, None] + 1) ** -0.7), "slower"),  # orbits get trapped
        (lambda random: walks(random, 3000, rates=0), "noise"),
        (lambda random: 0 * walks(random, 10), "noise"),
        (lambda random: walks(random, 10), "undecided"),
    ],
)
def test_the_kinds_of_growth_are_told_apart(motion, verdict):
    assert statistics.growth(statistics.window_estimate(TIMES, motion(np.random.default_rng(2)), 0)) == verdict


class Planted:
    """A measurement of walks with D = 1, under noise that stays the same as the time doubles."""

    def __init__(self, random, orbits, noise=1.0, rates=1.0):
        self.random, self.noise, self.rates, self.time = random, noise, rates, 16.0
        self.paths = np.empty((len(TIMES), 0))
        self.add_orbits(orbits)

    orbits = property(lambda self: self.paths.shape[1])

    def estimate(self):
        return statistics.window_estimate(TIMES * self.time / 16, self.seen, 0)

    def add_orbits(self, count):
        more = walks(self.random, count, noise=0, rates=self.rates * self.time / 16)
        self.paths = np.hstack([self.paths, more])
        self.seen = self.paths + self.noise * self.random.uniform(-1, 1, self.paths.shape)
        return True

    def double_time(self):
        self.time *= 2
        more = walks(self.random, self.orbits, noise=0, rates=self.rates * self.time / 16)[:8]
        self.paths = np.vstack([self.paths[::2], self.paths[-1] + more])
        self.add_orbits(0)


def test_stopping_at_a_precision_keeps_the_errors_honest(few_resamplings):
    random = np.random.default_rng(0)
    runs = [Planted(random, 20) for _ in range(400)]
    goals = [refine(run, 0.05, 1e6) for run in runs]
    assert all(goal["stopped_by"] == "precision" and goal["relative_error"] <= 0.05 for goal in goals)
    assert_covers([run.estimate() for run in runs], 1)


def test_time_is_added_until_the_growth_stands_above_the_noise():
    run = Planted(np.random.default_rng(0), 100, noise=30)
    assert refine(run, 0.1, 1e8)["stopped_by"] == "precision"
    assert run.time >= 1024
    assert run.estimate()["value"] == pytest.approx(1, abs=0.3)


def test_noise_alone_ends_the_budget():
    goal = refine(Planted(np.random.default_rng(0), 100, rates=0), 0.1, 1e5)
    assert (goal["stopped_by"], goal["reached"]) == ("budget", False)
    assert 1e5 / 2 < goal["spent"] <= 1e5


def test_a_law_weighs_its_points_and_knows_when_it_fails():
    x, random = np.logspace(-6, -3, 9), np.random.default_rng(0)
    relative = np.array([0.02, 0.1, 0.05] * 3)
    laws = []
    for _ in range(400):
        y = x**2.5 * np.exp(relative * random.normal(size=9))
        laws.append(statistics.power_law(x, y, relative * y))
    assert np.mean([law["chi_squared"] for law in laws]) == pytest.approx(7, abs=0.6)
    assert np.mean([law["probability"] < 0.2 for law in laws]) == pytest.approx(0.2, abs=0.06)
    assert np.std([law["exponent"] for law in laws]) == pytest.approx(min(law["error"] for law in laws), rel=0.12)
    bent = x**2.5 + x**2 / 300
    assert statistics.power_law(x, bent, relative * bent)["probability"] < 1e-6


@pytest.mark.parametrize("unit", [1, 1000])
def test_the_layer_of_a_driven_pendulum_is_chaotic_and_its_tori_are_not(unit):
    """`unit` scales the momenta, which shifts the FLI."""
    pendulum = ls.Hamiltonian(
        f"p^2/(2*{unit}) + T - {unit}*(cos(q) + cos(q - 2*s)/100)", actions=["p", "T"], angles=["q", "s"]
    )
    points = np.array([[0, 0, 3.14, 0], [0.01, 0, 3.1, 0], [0, 0, 0.5, 0], [5 * unit, 0, 0, 0]])
    assert is_chaotic(describe(pendulum), points, 0.1, 10_000).tolist() == [True, True, False, False]


def test_chaotic_starts_are_counted_and_part_from_their_neighbours():
    nf = example_form("arnold_double", **SMALL)
    run = quietly(ls.diffusion, nf, **SHORT, starts="chaotic", fli_time=4000)
    assert run.values.shape[2] == 12 <= run.selection["chaotic"] < 0.6 * run.selection["candidates"]
    pairs = np.stack([run.initial_points, run.initial_points + 1e-13])
    ends = ls.integrate(nf.hamiltonian, pairs, 4000, step=run.step, samples=40).points
    assert np.abs(np.sin(ends[:, 0] - ends[:, 1])).max(axis=(0, 2)).min() > 100 * 4000 * 1e-13 / 10
    mixed = np.vstack([run.initial_points, [[0.7123, 0.3471, 1, 0, 0, 0]]])
    again = quietly(ls.diffusion, nf, **SHORT, points=mixed, starts="chaotic", fli_time=4000)
    assert (again.selection["chaotic"], again.selection["candidates"]) == (12, 13)
    assert "12 of 13 starts were chaotic" in ensembles.diffusion_report(again)


def test_a_grown_ensemble_holds_true_orbits_and_is_saved_whole(tmp_path):
    nf = example_form("arnold_double", eps=0.002, steps=3, order=6)
    settings = {"time": 90, "samples": 9, "step": 0.25}
    with pytest.warns(ls.LieSeriesWarning) as caught:
        run = ls.diffusion(nf, orbits=10, **settings, relative_error=0.001, budget=30_000)
    assert any("Raise `budget`" in str(warning.message) for warning in caught)
    assert run.times[-1] > 90 and run.values.shape[2] > 10
    assert run.goal["spent"] == run.times[-1] * run.values.shape[2] <= 30_000
    direct = quietly(ls.diffusion, nf, points=run.initial_points, **settings | {"time": run.times[-1]})
    assert run.values == pytest.approx(direct.values, rel=0, abs=1e-11)
    assert run.track[-1, 0] == run.times[-1] and np.abs(run.values[0, -1] - run.track[-1, 4]).min() < 1e-12
    run.save(tmp_path / "run.zip")
    loaded = ls.load(tmp_path / "run.zip")
    assert "the budget ended" in ensembles.diffusion_report(loaded)
    assert json.loads(data.dumps(ensembles.diffusion_data(loaded)))["goal"] == run.goal
    assert len(diffusion_picture(loaded).axes[0].lines) == 3


@pytest.mark.parametrize("legs", [5, 11, 19])
def test_a_run_to_a_precision_goes_on_from_any_checkpoint(legs, tmp_path, monkeypatch):
    nf, leg, calls = example_form("arnold_double", **SMALL), ensemble._leg, []
    settings = SHORT | {"starts": "chaotic", "fli_time": 2000, "relative_error": 0.01, "budget": 4e5}
    whole = quietly(ls.diffusion, nf, **settings)

    def failing(*arguments):
        calls.append(None)
        if len(calls) == legs:
            raise KeyboardInterrupt
        return leg(*arguments)

    monkeypatch.setattr(ensemble, "_leg", failing)
    monkeypatch.setattr("lieseries.system.checkpoint._TIME_SHARE", 1e9)
    with pytest.raises(KeyboardInterrupt):
        quietly(ls.diffusion, nf, **settings, checkpoint=tmp_path / "state")
    resumed = quietly(ls.diffusion, nf, **settings, checkpoint=tmp_path / "state")
    assert (resumed.diffusion, resumed.selection, resumed.goal) == (whole.diffusion, whole.selection, whole.goal)


def test_orbits_past_the_boundary_are_left_out():
    nf = example_form("arnold_double", **SMALL)
    run = quietly(ls.diffusion, nf, **SHORT, boundary=0.32)
    assert 2 <= run.values.shape[2] < 12
    assert any(f"{12 - run.values.shape[2]} of 12 orbits escaped from the `boundary`" in note for note in run.warnings)


def test_a_sweep_selects_starts_and_fits_with_errors():
    problem = ls.example("arnold_simple", steps="optimal", order=9)
    settings = SHORT | {"time": 2e4, "starts": "chaotic", "fli_time": 5000, "estimator": "windows"}
    result = ls.sweep(problem.hamiltonian, {"eps": [0.016, 0.014, 0.012]}, diffusion=settings, **problem.options)
    assert all(run["selection"]["chaotic"] >= 12 for run in result.runs)
    x, y, errors = np.array(
        [[run["optimal_remainder"], *list(run["diffusion"]["J_F"].values())[:2]] for run in result.runs]
    ).T
    assert result.laws["D_J_F"].items() >= statistics.power_law(x, y, errors).items()
    assert "starts were chaotic" in ensembles.sweep_report(result)
    assert len(sweep_picture(result).axes) == 3


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"starts": "regular"}, "`starts` must be 'all' or 'chaotic'"),
        ({"fli_time": 10}, 'needs starts = "chaotic"'),
        ({"relative_error": 20}, "0.2 for 20%"),
        ({"relative_error": 0.1, "budget": 60}, "orbits × time"),
        ({"relative_error": 0.1, "estimator": "variance"}, 'needs estimator = "windows"'),
        ({"budget": 1e9}, "`relative_error`: give one"),
        ({"estimator": "windows", "samples": 4}, "samples"),
        ({"boundary": -1}, "`boundary` must be a positive"),
    ],
)
def test_bad_settings_are_named_before_any_work(settings, message):
    with pytest.raises(ls.InputError, match=message):
        ls.diffusion(example_form("arnold_double", **SMALL), **settings)
    problem = ls.example("arnold_double", order=60)
    with pytest.raises(ls.InputError, match=message):
        ls.sweep(problem.hamiltonian, {"eps": [0.01]}, diffusion=settings, **problem.options)


def test_an_integrable_problem_has_no_chaotic_starts():
    nf = example_form("pendulum", radius=0.5, degree=6)
    with pytest.raises(ls.InputError, match="0 of 200 starts are chaotic"):
        ls.diffusion(nf, orbits=4, time=2000, starts="chaotic")


def test_a_step_that_is_too_long_shows_in_the_diffusion_of_the_energy():
    nf = example_form("arnold_double", **SMALL)
    good, bad = (quietly(ls.diffusion, nf, orbits=32, time=4e4, samples=8, step=step) for step in (0.3, 0.8))
    assert abs(good.energy_diffusion) < 1e-4 * good.diffusion["E_Z"]["value"] < 1e-4 * bad.energy_diffusion


def test_the_paper_s_page_has_the_diffusion_of_its_result_files(monkeypatch, capsys):
    root = Path(__file__).parents[2]
    monkeypatch.syspath_prepend(root / "examples" / "paper")
    import reproduce

    monkeypatch.setattr(ls, "normalize", None)  # A missing file must fail, and not be computed.
    reproduce.print_diffusion(reproduce.ensembles.all_best(root / "docs" / "paper"))
    assert capsys.readouterr().out in (root / "docs" / "paper.md").read_text(encoding="utf-8")
