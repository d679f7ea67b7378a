"""The orbit of a point through the elements of a map, with the Jacobians along it."""

from __future__ import annotations

import itertools
import random
from collections.abc import Mapping, Sequence

import numpy as np
import symengine as se
from flint import acb, arb, arb_mat

from lieseries.linear.spectrum import identity, scaled
from lieseries.problem.elements import Explicit, Flow
from lieseries.problem.hamiltonian import symbols_of
from lieseries.problem.maps import Map
from lieseries.scalars.balls import BallEvaluator, BallField, precision
from lieseries.scalars.field import Field
from lieseries.symbolic.trees import Expr, Substitution
from lieseries.system.errors import InputError, LimitError, NotExactError, shorten

Matrix = np.ndarray
Point = tuple[Expr, ...]
_CHECK_BITS = 2048
_LOST_BITS = 100  # of the field's, that floats allow for rounding along the way


def at_point(mapping: Map, point: Sequence[Expr]) -> Substitution:
    """Return the substitution of a point, with the graded parameters at zero."""
    zeros = dict.fromkeys(mapping.graded_values, se.Integer(0))
    return Substitution(dict(zip(symbols_of(mapping.variables), point, strict=True)) | zeros)


def settled(array: Matrix, bits: int) -> Matrix:
    """Return balls with the radii of a few roundings. True radii grow at each element, far faster than the errors."""
    error = arb(0, (arb(max(float(abs(x)) for x in array.flat)) * arb(2) ** (_LOST_BITS - bits)).upper())
    return np.array([x if x.is_zero() else acb(x.real.mid() + error) for x in array.flat]).reshape(array.shape)


def follow(mapping: Map, start: Sequence[Expr], field: Field, proved: bool) -> tuple[list[Point], Field]:
    """Return the point before each element and after the last, and the field with balls for any new symbols in them."""
    points, values = [tuple(start)], dict(field.values)
    balls, known = BallEvaluator(values), dict[tuple[Explicit, Point], Point]()
    for index, element in enumerate(mapping.cell):
        point = points[-1]
        if isinstance(element, Explicit) and (element, point) not in known:
            images = _images(mapping, element, point)
            if field.exact:
                images = [field.expression(field.number(image)) for image in images]
            elif any(image != 0 for image in images):
                with field.working():
                    found = np.array([acb(balls(image)) for image in images])
                    if not all(ball.is_finite() for ball in found):
                        raise _singular(element, point, "an image is not a finite real number.")
                    for j, ball in enumerate(found if proved else settled(found, field.bits)):
                        if images[j] not in (0, point[j]):
                            images[j] = se.Symbol(f" orbit{index}_{j}")
                            values[images[j]] = balls.known[images[j]] = ball.real
            known[element, point] = tuple(images)
        points.append(known[element, point] if isinstance(element, Explicit) else point)
    return points, field if field.exact else BallField(field.bits, values)


def _images(mapping: Map, element: Explicit, point: Point) -> list[Expr]:
    try:
        return list(map(at_point(mapping, point), element.images))
    except LimitError:
        raise
    except InputError as error:
        raise _singular(element, point, str(error)) from None


def _singular(element: Explicit | Flow, point: Point, cause: str) -> InputError:
    where = "on the orbit" if any(x.free_symbols for x in point) else f"at {shorten(list(point))}"
    return InputError(f"{element.label} is singular or not analytic {where}: {cause}")


def numbers(field: Field, rows: Sequence[Sequence[Expr]], at: Substitution) -> Matrix:
    return np.array([[field.number(at(entry)) for entry in row] for row in rows], dtype=object)


def nilpotency(field: Field, matrix: Matrix) -> int | None:
    """Return the least n with matrixⁿ = 0, if there is one."""
    power = matrix
    for n in range(1, len(matrix) + 1):
        if all(map(field.is_zero, power.flat)):
            return n
        power = power @ matrix
    return None


def jacobian(mapping: Map, element: Explicit | Flow, point: Point, field: Field) -> Matrix:
    at = at_point(mapping, point)
    try:
        matrix = numbers(field, element.jacobian, at)
    except (LimitError, NotExactError):
        raise
    except InputError as error:
        raise _singular(element, point, str(error)) from None
    if isinstance(element, Explicit):
        return matrix
    if not all(field.is_zero(field.number(at(rate))) for rate in element.rates):
        raise InputError(
            f"the flow of {element.label} has no closed form, and the orbit does not pass it at an equilibrium of its "
            "Hamiltonian. Split it into kicks and flows of quadratic Hamiltonians."
        )
    if (index := nilpotency(field, matrix)) is not None:
        total = term = identity(field, len(matrix))
        for n in range(1, index):
            term = scaled(term @ matrix, 1 / field.number(n))
            total = total + term
        return total
    if field.exact:
        raise NotExactError(no_closed_form(element))
    exponential = arb_mat([[x.real for x in row] for row in matrix]).exp()
    return np.array([list(map(acb, row)) for row in exponential.tolist()], dtype=object)


def no_closed_form(element: Flow) -> str:
    return (
        f"the flow of {element.label} has no closed form that was found, and its series does not end at any order. Use "
        'coefficients = "float", or split it into kicks and flows of quadratic Hamiltonians.'
    )


def linear_maps(mapping: Map, points: Sequence[Point], field: Field, proved: bool, start: Matrix) -> list[Matrix]:
    """Return `start`, and then its product with the Jacobians of more and more elements."""
    products, known = [start], dict[tuple[Explicit | Flow, Point], Matrix]()
    blocks: list[tuple[int, Matrix]] = []
    with field.working():
        for key in zip(mapping.cell, points, strict=False):
            if key not in known:
                known[key] = jacobian(mapping, *key, field)
            length, block = 1, known[key]
            # Radii grow by a factor in each product, so balls go through a tree of log n products, not a chain of n.
            while proved and not field.exact and blocks and blocks[-1][0] == length:
                length, block = 2 * length, block @ blocks.pop()[1]
            blocks.append((length, block))
            product = block @ products[-length]
            products.append(product if proved else settled(product, field.bits))
    return products


def require_symplectic(mapping: Map, points: Sequence[Point], field: Field) -> None:
    """Test the brackets of each element's images to 600 digits, at a random point beside the orbit."""
    for element, point in dict(zip(mapping.cell, points, strict=False)).items():
        if isinstance(element, Flow):
            continue
        half, rows = len(element.images) // 2, element.jacobian
        brackets = {
            (i, j): se.Add(*[rows[i][k] * rows[j][half + k] - rows[i][half + k] * rows[j][k] for k in range(half)])
            for i, j in itertools.combinations(range(2 * half), 2)
        }
        defects = {place: bracket - int(place[1] == place[0] + half) for place, bracket in brackets.items()}
        if (place := _failing(mapping, element, point, field.values, defects)) is not None:
            first, second = (mapping.variables[index] for index in place)
            shown = brackets[place].expand() if len(str(brackets[place])) < 300 else brackets[place]
            raise InputError(
                f"{element.label} is not symplectic: the bracket {{{first}', {second}'}} of the images is "
                f"{shorten(shown, 200)}, and must be {int(place[1] == place[0] + half)}. Decimals are exact, so write "
                "a rotation with cos and sin. The images are those of the coordinates, and then of the momenta."
            )


def _failing(
    mapping: Map, element: Explicit, point: Point, values: Mapping[Expr, arb], defects: Mapping[tuple[int, int], Expr]
) -> tuple[int, int] | None:
    draw = random.Random(0).uniform
    with precision(_CHECK_BITS):
        for trial in range(40):
            sample = {x: ball.mid() + ball.rad() * draw(-0.9, 0.9) for x, ball in values.items()}
            sample = {x: ball.mid() for x, ball in sample.items()}
            for name, sign in mapping.signs.items():
                sample[se.Symbol(name)] = arb((sign or 1) * draw(0.5, 1) * 10 ** draw(-trial / 8, trial / 8))
            moved = [BallEvaluator(sample)(x) + draw(0.5, 1) * 2**-20 for x in point]
            sample |= {x: arb(draw(0.5, 1) * 2**-20) for x in mapping.graded_values}
            at = BallEvaluator(sample | dict(zip(element.variables, moved, strict=True)))
            found = {place: at(defect) for place, defect in defects.items()}
            if all(ball.is_finite() for ball in found.values()):
                return next((place for place, ball in found.items() if not ball.contains(0)), None)
    raise _singular(element, point, "it is not real at any values of the symbols that were tried.")
