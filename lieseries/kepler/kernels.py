"""Compiled loops over points: Kepler's equation, elements and states, and tables of terms."""

from __future__ import annotations

import math

import numpy as np

from lieseries.system.compiled import inlined, kernel

Array = np.ndarray
_BLOCK = 32  # points that go through the terms together


@inlined
def _eccentric_anomaly(e: float, mean: float) -> float:
    """Solve u − e sin u = l by Halley's method from Danby's start. The result is on the revolution of l."""
    turns = 2 * math.pi * np.rint(mean / (2 * math.pi))
    mean -= turns
    u = mean + math.copysign(0.85, mean) * e
    for _ in range(60):
        sine, slope = e * math.sin(u), 1 - e * math.cos(u)
        excess = u - sine - mean
        step = excess / (slope - 0.5 * excess * sine / slope)
        u -= step
        if not abs(step) > 1e-9 * slope:
            break
    return u + turns


@inlined
def _integral_of_centre(e: float, beta: float, u: float) -> float:
    """Return the integral of f − l over l whose mean is zero, from f − u = 2 Σ β^k sin(k u)/k."""
    total = e * (e * math.cos(2 * u) / 4 - math.cos(u)) + e * (e * beta * beta / 2 - 2 * beta - e) / 2
    k, size = 1, beta
    while abs(size) > 1e-17 * k * k:
        lower = math.cos((k - 1) * u) / (k - 1) if k > 1 else 0.0
        total += size / k * (e * (math.cos((k + 1) * u) / (k + 1) + lower) - 2 * math.cos(k * u) / k)
        k, size = k + 1, size * beta
    return total


@kernel
def anomalies(eccentricities: Array, means: Array, with_integral: bool, result: Array) -> None:
    """Fill the columns f, u, r/a and the three special functions."""
    for p in range(len(means)):
        e = eccentricities[p]
        eta, u = math.sqrt((1 - e) * (1 + e)), _eccentric_anomaly(e, means[p])
        beta, sine, cosine = e / (1 + eta), math.sin(u), math.cos(u)
        lead = 2 * math.atan2(beta * sine, 1 - beta * cosine)
        result[p, 0], result[p, 1], result[p, 2], result[p, 3] = u + lead, u, 1 - e * cosine, lead + e * sine
        result[p, 4] = math.log1p(-e * cosine) - math.log1p(-e * beta / 2) - e * beta
        result[p, 5] = _integral_of_centre(e, beta, u) if with_integral else 0.0


@kernel
def states_of(elements: Array, mu: float, states: Array) -> None:
    """Fill (x, y, z, px, py, pz) from (a, e, i, l, g, h)."""
    for p in range(len(elements)):
        a, e, tilt, mean, perigee, node = elements[p, :6]
        eta, u = math.sqrt((1 - e) * (1 + e)), _eccentric_anomaly(e, mean)
        sine, cosine = math.sin(u), math.cos(u)
        speed = math.sqrt(mu / a) / (1 - e * cosine)
        for start, along, across in ((0, a * (cosine - e), a * eta * sine), (3, -speed * sine, speed * eta * cosine)):
            x = along * math.cos(perigee) - across * math.sin(perigee)
            y = along * math.sin(perigee) + across * math.cos(perigee)
            states[p, start] = x * math.cos(node) - y * math.cos(tilt) * math.sin(node)
            states[p, start + 1] = x * math.sin(node) + y * math.cos(tilt) * math.cos(node)
            states[p, start + 2] = y * math.sin(tilt)


@kernel
def elements_of(states: Array, mu: float, elements: Array) -> None:
    """Fill (a, e, i, l, g, h). Where small e or i leaves an angle to rounding, the other angles make up for it."""
    for p in range(len(states)):
        x, y, z, px, py, pz = states[p, :6]
        gx, gy, gz = y * pz - z * py, z * px - x * pz, x * py - y * px
        r, leaning = math.sqrt(x * x + y * y + z * z), math.hypot(gx, gy)
        momentum, tilt = math.hypot(leaning, gz), math.atan2(leaning, gz)
        node = math.atan2(gx, -gy) if leaning > 0 else 0.0
        across = (y * math.cos(node) - x * math.sin(node)) * math.cos(tilt) + z * math.sin(tilt)
        latitude = math.atan2(across, x * math.cos(node) + y * math.sin(node))
        e_cos, e_sin = momentum * momentum / (mu * r) - 1, momentum * (x * px + y * py + z * pz) / (mu * r)
        e = math.hypot(e_cos, e_sin)
        true = math.atan2(e_sin, e_cos) if e > 0 else latitude
        beta = e / (1 + math.sqrt((1 - e) * (1 + e)))
        u = true - 2 * math.atan2(beta * math.sin(true), 1 + beta * math.cos(true))
        perigee = latitude - true
        elements[p, 0], elements[p, 1], elements[p, 2] = 1 / (2 / r - (px * px + py * py + pz * pz) / mu), e, tilt
        elements[p, 3], elements[p, 5] = u - e * math.sin(u), node
        elements[p, 4] = perigee - 2 * math.pi * np.rint(perigee / (2 * math.pi))


@inlined
def _fill_monomials(exponents: Array, values: Array, powers: Array, monomials: Array) -> None:
    for j in range(len(powers)):
        for n in range(1, powers.shape[1]):
            for p in range(len(values)):
                powers[j, n, p] = powers[j, n - 1, p] * values[p, j]
    for m in range(len(exponents)):
        for p in range(len(values)):
            monomials[m, p] = 1.0
        for j in range(exponents.shape[1]):
            n = exponents[m, j]
            if n > 0:
                for p in range(len(values)):
                    monomials[m, p] *= powers[j, n, p]


@kernel
def evaluate(
    rows: Array,
    harmonics: Array,
    exponents: Array,
    places: Array,
    numbers: Array,
    values: Array,
    angles: Array,
    result: Array,
) -> None:
    """Add terms to `result`. A row (column of the result, harmonic, is sine, monomial, start, end) is a wave, times a
    monomial, times the sum of the `numbers` from start to end, each with the monomial that `places` names.
    """
    powers = np.ones((exponents.shape[1], exponents.max() + 1, _BLOCK))
    monomials, waves, total = (
        np.empty((len(exponents), _BLOCK)),
        np.empty((len(harmonics), 2, _BLOCK)),
        np.empty(_BLOCK),
    )
    for first in range(0, len(values), _BLOCK):
        count = min(_BLOCK, len(values) - first)
        _fill_monomials(exponents, values[first : first + count], powers, monomials)
        for k in range(len(harmonics)):
            for p in range(count):
                phase = 0.0
                for j in range(harmonics.shape[1]):
                    phase += harmonics[k, j] * angles[first + p, j]
                waves[k, 0, p], waves[k, 1, p] = math.cos(phase), math.sin(phase)
        for row in range(len(rows)):
            target, harmonic, is_sine, outer, start, end = rows[row]
            for p in range(count):
                total[p] = 0.0
            for m in range(start, end):
                number, place = numbers[m], places[m]
                for p in range(count):
                    total[p] += number * monomials[place, p]
            for p in range(count):
                result[first + p, target] += total[p] * monomials[outer, p] * waves[harmonic, is_sine, p]
