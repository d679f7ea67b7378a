"""Diffusion coefficients from the spread of an ensemble, and the power laws that fit them."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from lieseries.system.files import Json

Array = np.ndarray
Estimate = dict[str, float]
LEAST_WINDOW_SAMPLES = 8
_RESAMPLINGS = 400
_SLACK = 0.25  # An exponent this near to 1 counts as linear growth, and one this near to 0 as none.


def variances(values: Array) -> Array:
    """Return the variance of y(t) − y(0) over the orbits, for values[time, orbit]."""
    return np.asarray((values - values[0]).var(axis=1))


def _resampled_errors(statistic: Callable[[Array], tuple[float, ...]], columns: Array, seed: int) -> list[float]:
    """Return the standard errors of a statistic of columns[:, orbit]. Only whole orbits are independent."""
    random, count = np.random.default_rng(seed), columns.shape[1]
    draws = [statistic(columns[:, random.integers(count, size=count)]) for _ in range(_RESAMPLINGS)]
    return list(map(float, np.std(draws, axis=0, ddof=1)))


def _fit(times: Array, spread: Array) -> tuple[float, float]:
    """Return the D of spread = offset + D t, and the exponent of the spread's growth over the last three quarters.

    The offset takes up the bounded oscillation that the remainder causes from the first sample on.
    """
    slope = np.polyfit(times[1:] / times[-1], spread[1:], 1)[0] / times[-1]
    late = (times >= times[-1] / 4) & (spread > 0)
    return float(slope), float(np.polyfit(np.log(times[late]), np.log(spread[late]), 1)[0]) if late.sum() > 1 else 0.0


def diffusion_estimate(times: Array, values: Array, seed: int) -> Estimate:
    """Return D and the exponent of growth from the variance since the start, each with its standard error."""
    value, exponent = _fit(times, variances(values))
    error, exponent_error = _resampled_errors(lambda drawn: _fit(times, variances(drawn)), values, seed)
    return {"value": value, "error": error, "exponent": exponent, "exponent_error": exponent_error}


def mean_squares(values: Array, lag: int) -> Array:
    """Return each orbit's mean square change over all windows of `lag` samples, about the ensemble's mean change."""
    changes, count = values[lag:] - values[:-lag], values.shape[1]
    return np.asarray(((changes - changes.mean(axis=1, keepdims=True)) ** 2).mean(axis=0) * count / (count - 1))


def _doublings(larger: float, smaller: float) -> float:
    """Return log₂ of a ratio, kept within ±4: in noise either part may have any sign."""
    if larger <= 0 or smaller <= 0:
        return 4.0 if larger > 0 else -4.0
    return min(max(math.log2(larger) - math.log2(smaller), -4.0), 4.0)


def window_estimate(times: Array, values: Array, seed: int) -> Estimate:
    """Return D from the changes over all windows of each orbit, with two exponents of growth and the errors.

    With M(w) = offset + D w for the mean square change over a window w, D comes from w = T/16 and T/4. `exponent` is
    the power of w in M − offset. Windows average over their starts, and so cannot see orbits that get trapped as time
    goes on: `age_exponent` is the power of t that the D of the run's two halves imply.
    """
    lag, half = max(round((len(times) - 1) / 16), 1), (len(times) + 1) // 2
    window = float(times[lag] - times[0])
    rows = [mean_squares(values, lag * factor) for factor in (1, 2, 4, 8)]
    rows += [mean_squares(part, 4 * lag) - mean_squares(part, lag) for part in (values[:half], values[-half:])]

    def statistic(columns: Array) -> tuple[float, ...]:
        one, two, four, eight, early, late = columns.mean(axis=1).tolist()
        return (four - one) / (3 * window), _doublings(eight - two, four - one), _doublings(early + late, early)

    value, exponent, age_exponent = statistic(np.array(rows))
    _, exponent_error, age_exponent_error = _resampled_errors(statistic, np.array(rows), seed)
    return {
        "value": value,
        "error": float(np.std((rows[2] - rows[0]) / (3 * window), ddof=1) / math.sqrt(values.shape[1])),
        "exponent": exponent,
        "exponent_error": exponent_error,
        "age_exponent": age_exponent,
        "age_exponent_error": age_exponent_error,
        "offset": float(rows[0].mean() - value * window),
    }


ESTIMATORS = {"variance": diffusion_estimate, "windows": window_estimate}


def _exponents(estimate: Estimate) -> list[tuple[float, float]]:
    return [(estimate[key], estimate[f"{key}_error"]) for key in ("exponent", "age_exponent") if key in estimate]


def _anomaly(estimate: Estimate) -> tuple[float, float] | None:
    """Return an exponent that is not 1, with its error."""
    return next((pair for pair in _exponents(estimate) if abs(pair[0] - 1) > max(2 * pair[1], _SLACK)), None)


def growth(estimate: Estimate) -> str:
    """Return "normal", "slower", "faster" or "noise"; "undecided" if an exponent is too uncertain to tell."""
    # An exponent that includes the offset is near 0 under noise. One without it is near 0 where the growth stops.
    flat = "offset" not in estimate and estimate["exponent"] < _SLACK
    if flat or not estimate["value"] > 2 * estimate["error"]:
        return "noise"
    if anomaly := _anomaly(estimate):
        return "slower" if anomaly[0] < 1 else "faster"
    linear = all(max(abs(exponent - 1), error) <= _SLACK for exponent, error in _exponents(estimate))
    return "normal" if linear else "undecided"


def doubt(name: str, estimate: Estimate) -> str | None:
    """Return why this D should not be trusted, if there is a reason."""
    if growth(estimate) == "noise":
        return (
            f"the growth of {name} is lost in the noise (exponent {estimate['exponent']:.2f}): take a longer time or "
            "more orbits."
        )
    if anomaly := _anomaly(estimate):
        return f"the variance of {name} grows as t^{anomaly[0]:.2f} ± {anomaly[1]:.2f}, which is not normal diffusion."
    return None


def power_law(x: Array, y: Array, errors: Array | None = None) -> dict[str, Json] | None:
    """Fit log₁₀ y = intercept + exponent log₁₀ x by least squares.

    Without the `errors` of y, the fit's errors come from the scatter. With them the points are weighted, `probability`
    is the chance of so large a `chi_squared` under one power law, and scatter beyond the errors widens the fit's.
    """
    usable = (x > 0) & (y > 0) & np.isfinite(x * y)
    if errors is not None:
        usable &= (errors > 0) & np.isfinite(errors)
    u, v = np.log10(x[usable]), np.log10(y[usable])
    if len(np.unique(u)) < 2:
        return None
    weights = np.ones(len(u)) if errors is None else math.log(10) * y[usable] / errors[usable]
    (exponent, intercept), covariance = np.polyfit(u, v, 1, w=weights, cov="unscaled")
    squares, freedom = float((((v - intercept - exponent * u) * weights) ** 2).sum()), len(u) - 2
    scale = squares / freedom if freedom else None
    law: dict[str, Json] = {"exponent": float(exponent), "intercept": float(intercept), "points": len(u)}
    if errors is not None:
        from scipy.special import chdtrc

        scale = max(scale or 0, 1)
        law |= {"chi_squared": squares, "probability": float(chdtrc(freedom, squares)) if freedom else None}
    error, intercept_error = (None, None) if scale is None else np.sqrt(scale * covariance.diagonal()).tolist()
    return law | {"error": error, "intercept_error": intercept_error}
