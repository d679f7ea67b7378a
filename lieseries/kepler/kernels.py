"""Compiled loops over points: Kepler's equation, elements and states, and tables of terms."""

from __future__ import annotations

import math

import numpy as np

from lieseries.system.compiled import inlined, kernel

Array = np.ndarray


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


@kernel
def evaluate(
    rows: Array,
    harmonics: Array,
    outer: Array,
    inner: Array,
    numbers: Array,
    values: Array,
    angles: Array,
    result: Array,
) -> None:
    """Add terms to `result`. A row (column of the result, is sine, first monomial, end) is a wave, times the powers
    `outer` of all values, times a polynomial in the first values with the exponents `inner`.
    """
    highest = np.zeros(values.shape[1], np.int64)
    for table in (outer, inner):
        for row in range(len(table)):
            for j in range(table.shape[1]):
                highest[j] = max(highest[j], table[row, j])
    powers = np.ones((len(highest), highest.max() + 1))
    for p in range(len(values)):
        for j in range(len(highest)):
            for n in range(highest[j]):
                powers[j, n + 1] = powers[j, n] * values[p, j]
        for row in range(len(rows)):
            total, phase = 0.0, 0.0
            for m in range(rows[row, 2], rows[row, 3]):
                term = numbers[m]
                for j in range(inner.shape[1]):
                    term *= powers[j, inner[m, j]]
                total += term
            for j in range(inner.shape[1], outer.shape[1]):
                total *= powers[j, outer[row, j]]
            for j in range(harmonics.shape[1]):
                phase += harmonics[row, j] * angles[p, j]
            result[p, rows[row, 0]] += total * (math.sin(phase) if rows[row, 1] else math.cos(phase))
