"""Diffusion coefficients from the spread of an ensemble."""

from __future__ import annotations

import math

import numpy as np

from lieseries.system.files import Json

Array = np.ndarray
_RESAMPLINGS = 400


def variances(values: Array) -> Array:
    """Return the variance of y(t) − y(0) over the orbits, for values[time, orbit]."""
    return np.asarray((values - values[0]).var(axis=1))


def _fit(times: Array, spread: Array) -> tuple[float, float]:
    """Return the D of spread = offset + D t, and the exponent of the spread's growth over the last three quarters.

    The offset takes up the bounded oscillation that the remainder causes from the first sample on.
    """
    slope = np.polyfit(times[1:] / times[-1], spread[1:], 1)[0] / times[-1]
    late = (times >= times[-1] / 4) & (spread > 0)
    return float(slope), float(np.polyfit(np.log(times[late]), np.log(spread[late]), 1)[0]) if late.sum() > 1 else 0.0


def diffusion_estimate(times: Array, values: Array, seed: int) -> dict[str, Json]:
    """Return D and the exponent of growth, each with the standard error from resampling the orbits."""
    value, exponent = _fit(times, variances(values))
    draws = np.random.default_rng(seed).integers(values.shape[1], size=(_RESAMPLINGS, values.shape[1]))
    error, exponent_error = np.std([_fit(times, variances(values[:, draw])) for draw in draws], axis=0, ddof=1).tolist()
    return {"value": value, "error": error, "exponent": exponent, "exponent_error": exponent_error}


def doubt(name: str, estimate: dict[str, Json]) -> str | None:
    """Return why this D should not be trusted, if there is a reason."""
    exponent, spread = estimate["exponent"], estimate["exponent_error"]
    if not estimate["value"] > 2 * estimate["error"] or exponent < 0.25:
        return (
            f"the growth of {name} is lost in the noise (exponent {exponent:.2f}): take a longer time or more orbits."
        )
    if abs(exponent - 1) > max(2 * spread, 0.25):
        return f"the variance of {name} grows as t^{exponent:.2f} ± {spread:.2f}, which is not normal diffusion."
    return None


def power_law(x: Array, y: Array) -> dict[str, Json] | None:
    """Fit log₁₀ y = intercept + exponent log₁₀ x by least squares; the errors come from the scatter."""
    usable = (x > 0) & (y > 0) & np.isfinite(x * y)
    u, v = np.log10(x[usable]), np.log10(y[usable])
    if len(np.unique(u)) < 2:
        return None
    exponent, intercept = np.polyfit(u, v, 1).tolist()
    error = intercept_error = None
    if len(u) > 2:
        error = math.sqrt(((v - intercept - exponent * u) ** 2).sum() / (len(u) - 2) / ((u - u.mean()) ** 2).sum())
        intercept_error = error * math.sqrt((u**2).mean())
    return {
        "exponent": exponent,
        "error": error,
        "intercept": intercept,
        "intercept_error": intercept_error,
        "points": len(u),
    }
