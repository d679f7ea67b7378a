"""Secular Hamiltonians against published formulas, exact solutions and quadratures."""

import mpmath
import numpy as np
import pytest
import symengine as se
import sympy

import lieseries as ls

SPACE = {"actions": "L G H", "angles": "l g h", "kepler": 1}
PLANE = {"actions": "L G", "angles": "l g", "kepler": 1}
SUN = {"actions": "L G H K", "angles": "l g h k", "kepler": 1}
L, G, H, nu, E = se.symbols("L G H nu e")
# With s = sin² i. The first two are Brouwer's.
J2_TERMS = [
    "eta*(2 - 3*s)/2",
    "3*eta*(5*(7*s**2 - 16*s + 8) + 4*(3*s - 2)**2*eta + (5*s**2 + 8*s - 8)*eta**2)/64",
    "-15*(28700*s**5 - 107205*s**4 + 158960*s**3 - 118492*s**2 + 45152*s - 7168)*eta/(1024*(5*s - 4)**2)"
    "- 45*(3*s - 2)*(7*s**2 - 16*s + 8)*eta**2/256"
    "+ 3*(28675*s**5 - 98005*s**4 + 130852*s**3 - 87164*s**2 + 30176*s - 4608)*eta**3/(512*(5*s - 4)**2)"
    "- 15*(3*s - 2)*(5*s**2 + 8*s - 8)*eta**4/256"
    "+ 3*s*(15*s - 14)*(450*s**3 - 925*s**2 + 590*s - 112)*eta**5/(1024*(5*s - 4)**2)",
]


def example(name, **overrides):
    problem = ls.example(name, **overrides)
    return ls.normalize(problem.hamiltonian, **problem.options)


def theory(perturbation, pairs=SPACE, symbols="eps", weights=None, **options):
    text, small = f"-1/(2*a) + {perturbation}", symbols.split()[0]
    return ls.normalize(
        ls.Hamiltonian(text, symbols=symbols, small_parameter=small, weights=weights, **pairs), **options
    )


def vanishes(expr):
    return sympy.cancel(sympy.sympify(expr)) == 0


def test_j2_through_third_order():
    nf, (mu, radius, j2) = example("j2"), se.symbols("mu R J2")
    for n, text in enumerate(J2_TERMS, start=1):
        k = se.sympify(text).subs({"eta": G / L, "s": 1 - H**2 / G**2})
        assert vanishes(nf.normal_form[n].expr + mu**2 / (2 * L**2) * (j2 * radius**2 * mu**2 / G**4) ** n * k)
    assert nf.divisors == [5 * H**2 - G**2]
    assert nf.expr.free_symbols == {L, G, H, mu, radius, j2}
    assert nf.rates["h"][1].elements == se.sympify("-3*n*J2*R**2*c/(2*a**2*eta**4)")


def test_j2_at_fourth_order_on_the_equator():
    """There L − G is the radial action, which a quadrature gives."""
    secular = theory("eps*(3*z^2/r^2 - 1)/(2*r^3)", eliminate="l g", steps=4).expr

    def miss(eps):
        energy, momentum = mpmath.mpf(-1) / 2, mpmath.mpf(9) / 10
        inner, low, high = sorted(mpmath.polyroots([2 * energy, 2, -(momentum**2), eps], extraprec=200))
        radii = [((high + low) / 2 + (high - low) / 2 * mpmath.cospi(t), t) for t in mpmath.linspace(0, 2, 201)[1:]]
        heights = [mpmath.sqrt((r - inner) / r**3) * mpmath.sinpi(t) ** 2 for r, t in radii]
        action = momentum + (high - low) ** 2 / 4 * mpmath.fsum(heights) / 200
        return (
            sympy.lambdify(["L", "G", "H", "eps"], sympy.sympify(secular), "mpmath")(action, momentum, momentum, eps)
            - energy
        )

    with mpmath.workdps(60):
        assert float(miss(mpmath.mpf(2e-8)) / miss(mpmath.mpf(1e-8))) == pytest.approx(2**5, rel=1e-5)


def in_powers_of_m(nf, slow, count):
    """Return the coefficients of m², m³, … in a rate over the mean motion, for a flat circular orbit."""
    at, rates = {L: 1, G: 1, H: 1}, nf.frequency_map()
    ring, m = sympy.ring("m", sympy.QQ)
    motion, rate = (sympy.Poly(sympy.sympify(x.subs(at) + nu), sympy.Symbol("nu")) for x in (sum(rates), rates[slow]))

    def value(polynomial, x):
        total = ring.zero
        for coefficient in polynomial.all_coeffs():
            total = (total * x + coefficient).rem(m ** (count + 3))
        return total

    frequency = m  # ν = m n
    for _ in range(count):
        frequency = m * value(motion, frequency)
    quotient = value(sympy.Poly(rate.all_coeffs()[:-1], rate.gen), frequency) * m  # rate/n = m rate/ν
    return [str(quotient.coeff(m**j)) for j in range(2, count + 2)]


PERIGEE = ["3/4", "225/32", "4071/128", "265493/2048", "12822631/24576"]


@pytest.mark.parametrize(("steps", "highest"), [(5, 4), (5, 2), (6, None)])
def test_delaunay_s_motion_of_the_perigee(steps, highest):
    problem = ls.example("hill")
    nf = ls.normalize(problem.hamiltonian, **problem.options | {"steps": steps, "eccentricity_order": highest})
    assert in_powers_of_m(nf, 1, steps - 1) == PERIGEE[: steps - 1]


def test_delaunay_s_motion_of_the_node():
    nf = theory("-nu*H + nu^2*(r^2 - 3*x^2)/2", symbols="nu", eliminate="l h", steps=5)
    assert in_powers_of_m(nf, 2, 4) == ["-3/4", "9/32", "273/128", "9797/2048"]


def test_a_potential_with_an_exact_solution():
    nf, eps = theory("eps/r^2", PLANE, steps=5), se.Symbol("eps")
    exact, point = -1 / (2 * (L - G + se.sqrt(G**2 + 2 * eps)) ** 2), {L: se.Rational(7, 5), G: se.Rational(2, 3)}
    for n in range(1, 6):
        exact = exact.diff(eps) / n
        assert nf.normal_form[n].expr.subs(point | {eps: 1}) == exact.subs({eps: 0}).subs(point)


def test_kozai_s_hamiltonian_comes_from_the_third_body():
    text = "nu*K - b/sqrt(1 - 2*b*(x*cos(k) + y*sin(k)) + b^2*r^2) + b^2*(x*cos(k) + y*sin(k))"
    nf = theory(text, SUN, "b nu", eliminate="l k", steps=5)
    kozai = se.sympify("-b**3*L**4*((2 + 3*e2)*(3*c**2 - 1) + 15*e2*(1 - c**2)*cos(2*g))/16")
    assert se.expand(nf.normal_form[3].expr - kozai.subs({"e2": 1 - G**2 / L**2, "c": H / G})) == 0
    # The next multipole, against a mean over both orbits. Equal steps in u weigh each point with r/a.
    e, tilt, perigee = 0.4, 0.8, 0.7
    u, k = np.meshgrid(*[np.arange(24) * np.pi / 12] * 2)
    place = (np.cos(u) - e + 1j * np.sqrt(1 - e * e) * np.sin(u)) * np.exp(1j * perigee)
    r, along = abs(place), place.real * np.cos(k) + place.imag * np.cos(tilt) * np.sin(k)
    mean = np.mean(-(35 * along**4 - 30 * along**2 * r**2 + 3 * r**4) / 8 * r)
    point = nf.convert([1, e, tilt, 0, perigee, 0, 0, 0], "elements", "delaunay", {"b": 1, "nu": 1})
    assert nf.normal_form[5].lambdify({"b": 1, "nu": 1})(point) == pytest.approx(mean, rel=1e-12)


def test_brouwer_s_long_period_term_of_j3():
    text = "J2*(3*z^2/r^2 - 1)/(2*r^3) + J3*(5*z^3/r^3 - 3*z/r)/(2*r^4)"
    nf = theory(text, SPACE, "J2 J3", {"J3": 2}, eliminate="l g", steps=2)
    shift = nf.periodic_terms("e", 1).elements.diff(se.Symbol("J3"))
    assert shift == se.sympify("-s*sin(g)/(2*J2*a)")


def test_an_expansion_is_the_series_of_the_closed_form():
    closed, expanded = (example("j2", steps=2, **extra).expr for extra in ({}, {"eccentricity_order": 4}))

    def miss(t):
        eta = (1 - t * t) / (1 + t * t)
        return (closed - expanded).subs({L: 1, G: eta, H: eta / 3, "mu": 1, "R": 1, "J2": 1})

    assert float(miss(se.Rational(2, 10**5)) / miss(se.Rational(1, 10**5))) == pytest.approx(2**6)


def test_rates_are_right_through_the_same_power_of_e():
    rate = example("j2", steps=1, eccentricity_order=0).rates["g"]
    assert rate.elements == se.sympify("-3*n*J2*R**2*(5*s**2 - 4)/(4*a**2)")


def test_roots_and_waves_of_constants_cancel():
    text = "eps*K + eps^2*(r^2 - 3*(x*{} + y*{})^2)/2"
    phases = [("cos(k)", "sin(k)"), ("cos(k + w)", "sin(k + w)"), ("cos(k + pi/6)", "sin(k + pi/6)")]
    plain, *others = (theory(text.format(*x), SUN, "eps w", eliminate="l k", steps=3).expr for x in phases)
    assert others == [plain, plain]


@pytest.mark.parametrize(("term", "highest"), [("1/r^3", None), ("r^2", None), ("r^2", 4)])
def test_the_position_and_the_momentum_are_canonical(term, highest):
    nf = theory(f"eps*{term}", steps=1, eccentricity_order=highest)
    x, y, px, pz = map(nf.series, ("x", "y", "px", "pz"))
    assert ls.bracket(x, px) == 1
    assert ls.bracket(x, px) != 2
    assert not ls.bracket(x, y) and not ls.bracket(y, pz)
    assert x.diff("l") * nf.series("n") == px
    assert x.diff("h") == -y
    assert nf.series("r^2").average("l") == nf.series("a^2*(1 + 3*e^2/2)")
    assert nf.series("z^2/r^5").average() == nf.series("sin(inc)^2/(2*a^3*eta^3)")


def test_the_generators_carry_h_into_z():
    nf = example("j2", steps=2)
    assert nf.transform(nf.hamiltonian.expr) == nf.normal_form
    assert ls.lie_transform(nf.series(nf.hamiltonian.expr), nf.generators[1])[1] == nf.normal_form[1]
    assert nf.inverse_transform(nf.transform("G")) == nf.series("G")
    assert not ls.bracket(nf.integrals()[1, 0, 0], nf.series(nf.hamiltonian.expr))


def test_hansen_s_coefficients():
    assert ls.hansen(-3, 2, 3, 7) == 7 * E / 2 - 123 * E**3 / 16 + 489 * E**5 / 128 - 1763 * E**7 / 2048
    x = sympy.Symbol("x", positive=True)
    assert ls.hansen(2, 0, 0, 9, x) == 1 + 3 * x**2 / 2
    e, u = 0.05, np.arange(64) * np.pi / 32
    place, mean = np.cos(u) - e + 1j * np.sqrt(1 - e * e) * np.sin(u), u - e * np.sin(u)
    for n, m, k in (-3, 2, -1), (2, -2, -3), (0, 1, 0), (-1, 0, -2), (3, -1, 2):
        integral = np.mean(abs(place) ** (n + 1 - m) * place**m * np.exp(-1j * k * mean))
        assert float(ls.hansen(n, m, k, 12).subs({E: e})) == pytest.approx(integral.real, abs=1e-13)
    with pytest.raises(ls.InputError, match="`m` must be a whole number"):
        ls.hansen(1, 0.5, 0, 4)


@pytest.mark.parametrize(
    ("perturbation", "options", "words"),
    [
        ("eps*exp(-r)", {}, "no closed form in e.*`eccentricity_order`"),
        ("eps*e*cos(l)", {}, "mean anomaly itself.*`eccentricity_order`"),
        ("eps/(2 + x)", {}, "no closed form in e.*`eccentricity_order`"),
        ("-H/9 + eps*x^2/r^5", {"steps": 2}, "h turns as fast as l.*`eccentricity_order`"),
        ("eps/(2 + x)", {"eccentricity_order": 2}, "finitely many harmonics.*`weights`"),
        ("z/r^3 + eps/r^3", {}, "terms without eps must be a function of the actions"),
        ("1/(2*a) + eps/r^3", {}, "lacks Kepler's part"),
        ("r/eps", {}, "singular where the small parameter is zero"),
        ("eps*(1/r^3 + z)", {"eliminate": "l g"}, "g cannot be eliminated.*frequency of order 1"),
        ("eps*x", {"eliminate": "l h"}, "h cannot be eliminated.*no frequency"),
        ("eps*z", {"eliminate": "g"}, "must hold l too"),
        ("eps*z", {"eliminate": "l q"}, "'q', which is none of the angles"),
        ("eps*z", {"eliminate": "l l"}, "l twice"),
        ("eps*z", {"eccentricity_order": 61}, "eccentricity_order"),
        ("eps*z", {"coefficients": "float"}, "with `kepler` the coefficients are exact"),
        ("eps*z", {"steps": "optimal"}, "`kepler` has none"),
        ("eps*z", {"center": [1, 1, 1]}, "`center` does not go with `kepler`"),
        ("eps*z", {"steps": 31}, "order ends at 30"),
        ("eps*z", {"pairs": SPACE | {"kepler": -1}}, "must be positive"),
        ("eps*r", {"pairs": {"actions": "L", "angles": "l", "kepler": 1}}, "three in space, or two in the plane"),
        ("eps*r", {"pairs": PLANE | {"coordinates": "q", "momenta": "p"}}, "action-angle pairs alone"),
    ],
)
def test_bad_problems_are_named(perturbation, options, words):
    with pytest.raises(ls.InputError, match=words):
        theory(perturbation, **{"steps": 1} | options)


def test_z_stands_where_the_last_generator_has_no_closed_form():
    nf = theory("-H/9 + eps*x^2/r^5", eliminate="l h", steps=1)
    assert vanishes(nf.normal_form[1].expr - se.Symbol("eps") * (1 + H**2 / G**2) / (4 * L**3 * G**3))
    with pytest.raises(ls.InputError, match="a generator has no closed form"):
        nf.to_normal([1, 0.9, 0.5, 0, 0, 0], {"eps": 1e-3})
