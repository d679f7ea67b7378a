"""Problems and comparisons that several test files share."""

import functools
import itertools
import random
import warnings
from fractions import Fraction

import numpy as np
import sympy
from flint import arb

import lieseries as ls
from lieseries.scalars.balls import BallEvaluator, precision


def quietly(function, *arguments, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ls.LieSeriesWarning)
        return function(*arguments, **keywords)


@functools.cache
def example_form(name, **overrides):
    problem = ls.example(name, **overrides)
    return quietly(ls.normalize, problem.hamiltonian, **problem.options)


def cartesian(text, count=1, **keywords):
    suffixes = [""] if count == 1 else range(1, count + 1)
    return ls.Hamiltonian(
        text, coordinates=[f"q{j}" for j in suffixes], momenta=[f"p{j}" for j in suffixes], **keywords
    )


def action_angle(text, count=2, eps=0.01, **keywords):
    names = {"actions": [f"I{j + 1}" for j in range(count)], "angles": [f"phi{j + 1}" for j in range(count)]}
    parameters = {"eps": eps, **keywords.pop("parameters", {})}
    return ls.Hamiltonian(text, **names, parameters=parameters, small_parameter="eps", **keywords)


def coefficients(series):
    """Map (powers, harmonic, "cos" or "sin") to each coefficient that is not exactly zero."""
    return {
        (
            term.powers,
            tuple(map(sum, zip(term.harmonic, term.hyperbolic, strict=True))),
            part,
            *term.cartesian,
        ): getattr(term, part)
        for term in series.terms()
        for part in ("cos", "sin")
        if getattr(term, part) != 0 or (isinstance(getattr(term, part), arb) and not getattr(term, part).is_zero())
    }


def coefficient(series, powers, harmonic=None):
    return coefficients(series)[tuple(map(Fraction, powers)), tuple(harmonic or [0] * len(powers)), "cos"]


def same(left, right):
    """Whether two exact expressions are equal for positive symbols."""
    difference = sympy.sympify(left) - sympy.sympify(right)
    return (
        sympy.simplify(difference.subs({x: sympy.Symbol(x.name, positive=True) for x in difference.free_symbols})) == 0
    )


def assert_close(first, second, tolerance=1e-11):
    """The series have the same terms, and their coefficients agree relative to each one's size."""
    a, b = coefficients(first), coefficients(second)
    assert a.keys() == b.keys()
    assert a
    np.testing.assert_allclose([float(a[key]) for key in a], [float(b[key]) for key in a], rtol=tolerance)


def assert_encloses(balls, inner):
    """Every exact or ball coefficient of `inner` lies inside its ball."""
    outer, values = coefficients(balls), coefficients(inner)
    assert values
    with precision(400):
        for key in {*outer, *values}:
            value = values.get(key, arb(0))
            value = value if isinstance(value, arb) else BallEvaluator({})(value)
            ball = outer.get(key, arb(0))
            # An exact zero is enclosed, at best, by a tiny ball.
            assert ball.contains(value) or (ball.is_zero() and value.contains(0) and value.rad() < 1e-25), (
                key,
                ball,
                value,
            )


def random_equilibrium(seed):
    """A seeded polynomial Hamiltonian with coupled modes: centres of both signs, a resonance, or a saddle."""
    draw = random.Random(seed)
    quadratic = [
        "(p1^2 + q1^2)/2 + sqrt(2)*(p2^2 + q2^2)/2",
        "(p1^2 + q1^2)/2 - (p2^2 + q2^2)",
        "p1^2/2 + p2^2/2 + q1^2 + 3*q2^2/2 + q1*q2",
        "(p1^2 - q1^2)/2 + p2^2/2 + 3*q2^2",
    ][seed % 4]
    names = ["q1", "q2", "p1", "p2"]
    monomials = [m for degree in (3, 4) for m in itertools.combinations_with_replacement(names, degree)]
    terms = [
        f"({draw.choice([-3, -2, -1, 1, 2, 3])}/{draw.randint(2, 7)})*{'*'.join(m)}" for m in draw.sample(monomials, 8)
    ]
    return cartesian(" + ".join([quadratic, *terms]), 2)


def random_rotator(seed, eps=0.01):
    """A seeded trigonometric perturbation that depends on the actions, has no parity, and holds eps²."""
    draw = random.Random(seed)
    terms = [
        f"{draw.choice(['eps', 'eps', 'eps^2'])}*({draw.randint(1, 9)}/10)*{draw.choice(['1', 'I1', 'I2', 'I1*I2'])}"
        f"*{draw.choice(['cos', 'sin'])}({draw.randint(-2, 2)}*phi1 + {draw.randint(1, 2)}*phi2)"
        for _ in range(4)
    ]
    return action_angle(" + ".join(["I1^2/2 + I2^2/3 + I1^3/5 + eps*cos(phi1)", *terms]), eps=eps)


def domain_points(nf, radius, count, seed=0):
    """Random points of the domain, half of them on its edge."""
    rng = np.random.default_rng(seed)
    angles = nf.pairs.count("angle")
    modes = len(nf.pairs) - angles
    scale = radius * np.minimum(1, 2 * rng.random((count, 1)))
    actions = rng.normal(size=(count, angles))
    actions *= scale / np.maximum(np.linalg.norm(actions, axis=1, keepdims=True), 1e-300)
    phases = rng.uniform(0, 2 * np.pi, (count, angles + modes))
    return np.hstack(
        [actions, phases[:, :angles], scale * np.sin(phases[:, angles:]), scale * np.cos(phases[:, angles:])]
    )


def scaled_energy(nf, points):
    """h at points of the original variables, by sympy alone."""
    given = nf.hamiltonian
    expr = given.expr._sympy_()
    values = {sympy.Symbol(name): value._sympy_() for name, value in given.parameters.items()}
    energy = sympy.lambdify(sympy.symbols(given.variables), expr.subs(values))(*points.T)
    if not nf.chart.grading.scales_actions:
        return energy
    eps = sympy.Symbol(given.small_parameter)
    unperturbed = (
        expr.subs(eps, 0).subs(values).subs(dict(zip(sympy.symbols(given.actions), map(float, nf.center), strict=True)))
    )
    return (energy - float(unperturbed)) / float(values[eps]) ** 0.5
