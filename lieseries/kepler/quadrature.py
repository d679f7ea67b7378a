"""Means and integrals over the mean anomaly, in closed form."""

from __future__ import annotations

from typing import NamedTuple

from flint import fmpq

from lieseries.kepler.anomalies import ClosedRing
from lieseries.kepler.ring import NoClosedFormError, OrbitPiece
from lieseries.kepler.terms import CENTRE, INTEGRAL, LOGARITHM, PLAIN, shifted


class _Integral(NamedTuple):
    """∫ f dl = rational + mean × l + centre × (f − l) + logarithm × log r."""

    rational: OrbitPiece
    mean: OrbitPiece
    centre: OrbitPiece
    logarithm: OrbitPiece


def _part(piece: OrbitPiece, special: tuple[int, ...]) -> OrbitPiece:
    """Return the factor of one monomial in the special functions."""
    groups = {key._replace(special=PLAIN): x for key, x in piece.groups.items() if key.special == special}
    return OrbitPiece(piece.ring, groups, piece.poles)


def _integrate_rational(ring: ClosedRing, piece: OrbitPiece, mean_only: bool = False) -> _Integral:
    """Integrate a function without special functions, by Hermite's reduction of the powers of W."""
    integrand, sine = ring.per_anomaly(piece), ring.wave(0)[1]
    numerator, parts = OrbitPiece(ring, integrand.groups), []
    over_w = logarithm = ring.zero
    for p in range(integrand.poles, 0, -1):
        numerator, even, odd = ring.divide(numerator)
        odd = odd.times_e(-1).scaled(ring.sign)
        if p == 1:
            over_w, logarithm = even, odd.scaled(ring.sign)
        else:
            # ±e d(sin θ/W^(p−1))/dθ = −(p − 1) η²/W^p + (2p − 3)/W^(p−1) − (p − 2)/W^(p−2)
            even = (even * ring.inverse(ring.eta**2)).scaled(fmpq(1, p - 1))
            numerator += even * (ring.one.scaled(2 * p - 3) - ring.w.scaled(p - 2))
            parts.append(ring.over_w(odd.scaled(fmpq(1, p - 1)) - (even * sine).times_e(1).scaled(ring.sign), p - 1))
    steady = numerator.where(lambda key: not key.harmonic[0])
    (rate, swing), (rate_over_w, swing_over_w) = ring.secular_integrals
    mean = ring.dot([(steady, rate), (over_w, rate_over_w)])
    if mean_only:
        return _Integral(ring.zero, mean, ring.zero, ring.zero)
    waves = {
        key._replace(is_sine=not key.is_sine): x.scaled(fmpq(-1 if key.is_sine else 1, key.harmonic[0]))
        for key, x in numerator.groups.items()
        if key.harmonic[0]
    }
    swings = ring.dot([(steady, swing), (over_w, swing_over_w)])
    rational = ring.sum([OrbitPiece(ring, waves), _part(swings, PLAIN), *parts])
    return _Integral(rational, mean, ring.reduced(_part(swings, shifted(PLAIN, CENTRE, 1))), logarithm)


def integrate(ring: ClosedRing, piece: OrbitPiece) -> tuple[OrbitPiece | None, OrbitPiece]:
    """Return (F, ⟨f⟩) with ∂F/∂l = f − ⟨f⟩. F is None if the mean alone has a closed form.

    The part of F without special functions has a mean of zero. Powers of the special functions are integrated by parts,
    from the highest down; single terms would give dilogarithms, which cancel in the sum of each power.
    """
    parts, is_whole = [], True
    while (top := max((key.special for key in piece.groups), key=lambda n: n[::-1], default=PLAIN)) != PLAIN:
        monomial, found = ring.monomial(special=top), _integrate_rational(ring, _part(piece, top))
        gain = [found.rational, (found.centre * ring.special(CENTRE)).scaled(fmpq(1, top[CENTRE] + 1))]
        # What cannot be integrated by parts is dropped below. Its mean is known only where it is zero.
        is_odd = top[CENTRE] % 2 == 1
        if not top[CENTRE] and not top[INTEGRAL]:
            gain.append((found.logarithm * ring.special(LOGARITHM)).scaled(fmpq(1, top[LOGARITHM] + 1)))
        elif found.logarithm:
            is_whole = _require_zero_mean(not is_odd)
        if found.mean and top == shifted(PLAIN, CENTRE, 1):
            parts.append(found.mean * ring.special(INTEGRAL))
        elif found.mean:
            is_whole = _require_zero_mean(is_odd or sum(top) == 1)
        parts.append(ring.sum(gain) * monomial)
        piece = (piece - parts[-1].along_orbit()).where(lambda key, top=top: key.special != top)  # type: ignore[misc]
    found = _integrate_rational(ring, piece)
    if not is_whole:
        return None, found.mean
    constant = _integrate_rational(ring, found.rational, mean_only=True).mean
    parts += [found.centre * ring.special(CENTRE), found.logarithm * ring.special(LOGARITHM)]
    return ring.sum([*parts, found.rational, constant.scaled(-1)]), found.mean


def _require_zero_mean(has_zero_mean: bool) -> bool:
    """Return False, for an integral that is not whole."""
    if not has_zero_mean:
        raise NoClosedFormError("its mean holds logarithms or dilogarithms of e")
    return False
