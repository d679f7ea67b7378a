"""Pieces as factored formulas: in the declared variables, or in a, e, η, sin i and n as the literature has them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import symengine as se
from flint import fmpq

from lieseries.kepler.chart import OrbitChart
from lieseries.kepler.quotients import ACTION, COSINE, ETA, Polynomial, Quotient, number_of
from lieseries.kepler.ring import OrbitPiece
from lieseries.kepler.terms import Harmonic, Key
from lieseries.symbolic.build import root
from lieseries.symbolic.trees import Expr, call, factors_of

Exponents = dict[int, int]  # by the variable


@dataclass
class Product:
    """number × Π base^exponent. A base is an expression or a sum, and both keep the order in which they are read."""

    number: fmpq
    factors: list[tuple[Expr | list[Product], int]] = field(default_factory=list)

    def include(self, base: Expr | list[Product], exponent: int) -> None:
        if isinstance(base, list) and len(base) == 1:
            self.number *= base[0].number ** exponent
            for inner, count in base[0].factors:
                self.include(inner, count * exponent)
        elif exponent:
            place = next(
                (j for j, (own, _) in enumerate(self.factors) if type(own) is type(base) and own == base), None
            )
            total = exponent if place is None else exponent + self.factors.pop(place)[1]
            self.factors += [(base, total)] * bool(total)

    @property
    def expr(self) -> Expr:
        powers = [(sum_expression(base) if isinstance(base, list) else base) ** n for base, n in self.factors]
        return se.Mul(number_of(self.number), *powers)


def sum_expression(products: Sequence[Product]) -> Expr:
    return se.Add(*[product.expr for product in products])


@dataclass(frozen=True)
class Summand:
    """The sum of `coefficient`, times the cosine or sine of the harmonic."""

    harmonic: Harmonic
    is_sine: bool
    coefficient: list[Product]


class Formulas:
    """Writes in the declared variables. The anomalies f and u, and Ψ, are no explicit functions of them, and stay."""

    def __init__(self, chart: OrbitChart) -> None:
        self.chart, self.field, shown = chart, chart.coefficients, chart.shown
        self.meanings = list(self.field.meanings)
        eta, cosine = self.meanings[:2]
        self.e, self.s = root(1 - eta**2), root(1 - cosine**2)
        names = chart.space.names.angles
        self.angles = [shown.get(chart.ring.anomaly) or se.Symbol(names[0]), *map(se.Symbol, names[1:])]
        cos_anomaly = call("cos", self.angles[0])
        self.w = 1 + self.e * cos_anomaly if chart.ring.anomaly == "f" else 1 - self.e * cos_anomaly
        radius = eta**2 / self.w if chart.ring.anomaly == "f" else self.w
        self.special = [shown["f"] - se.Symbol(names[0]), call("log", 2 * radius / (1 + eta)) + eta - 1, shown["Psi"]]

    def summands(self, piece: OrbitPiece) -> list[Summand]:
        groups: dict[tuple[Harmonic, bool], list[Product]] = defaultdict(list)
        for key, value in sorted(self.chart.ring.exact(piece).groups.items(), key=lambda item: _reading_order(item[0])):
            for part in self._parts(value):
                product = self.factored(part, key.e, key.s)
                for base, exponent in (*zip(self.special, key.special, strict=True), (self.w, -piece.poles)):
                    product.include(base, exponent)
                groups[key.harmonic, key.is_sine].append(product)
        return [Summand(*wave, products) for wave, products in groups.items()]

    def expression(self, piece: OrbitPiece) -> Expr:
        terms = []
        for summand in self.summands(piece):
            phase = se.Add(*[k * angle for k, angle in zip(summand.harmonic, self.angles, strict=True)])
            terms.append(sum_expression(summand.coefficient) * call("sin" if summand.is_sine else "cos", phase))
        return se.Add(*terms)

    def _parts(self, value: Quotient) -> list[Quotient]:
        """Split a coefficient by its monomials in all but η and cos i, unless its denominator mixes those."""
        below = [self.field.factors[j] for j in value.factors]
        if any(len(factor) > 1 and any(factor.degrees()[ACTION:]) for factor in below):
            return [value]
        parts: dict[tuple[int, ...], dict[tuple[int, ...], fmpq]] = defaultdict(dict)
        for monomial, number in value.numerator.terms():
            parts[monomial[ACTION:]][monomial] = number
        context = self.field.context
        return [self.field.cancelled(context.from_dict(parts[key]), value.powers) for key in sorted(parts)]

    def factored(self, value: Quotient, e: int = 0, s: int = 0) -> Product:
        """Return value × e^e × (sin i)^s."""
        field, sides = self.field, [value.numerator, self.field.denominator(value.powers)]
        eta, cosine = field.variables[:2]
        exponents = [0] * len(field.variables)
        counts = [0] * 4  # of 1 − η, 1 + η, 1 − cos i and 1 + cos i
        for side, sign in enumerate((1, -1)):
            content = sides[side].term_content()
            sides[side] /= content
            exponents = [n + sign * int(own) for n, own in zip(exponents, content.degrees(), strict=True)]
            for j, factor in enumerate((1 - eta, 1 + eta, 1 - cosine, 1 + cosine)):
                while (division := divmod(sides[side], factor))[1].is_zero():
                    sides[side], counts[j] = division[0], counts[j] + sign
        shared = min(counts[2:], key=abs) if counts[2] * counts[3] > 0 else 0
        product = Product(fmpq(1))
        for polynomial, sign in zip(sides, (1, -1), strict=True):
            for j, n in self._include_polynomial(product, polynomial, sign).items():
                exponents[j] += n
        polynomials, product.factors = product.factors, []
        self._include_monomial(product, exponents, self.meanings)
        product.include(self.e, e + 2 * counts[0])
        product.include(self.s, s + 2 * shared)
        for variable, sign, count in (
            (ETA, 1, counts[1] - counts[0]),
            (COSINE, -1, counts[2] - shared),
            (COSINE, 1, counts[3] - shared),
        ):
            product.include([Product(fmpq(1)), Product(fmpq(sign), [(self.meanings[variable], 1)])], count)
        for base, exponent in polynomials:
            product.include(base, exponent)
        return product

    def _include_monomial(self, product: Product, exponents: Sequence[int], meanings: Sequence[Expr]) -> None:
        for j in (*range(self.field.moving_count, len(meanings)), *range(ACTION, self.field.moving_count), ETA, COSINE):
            product.include(meanings[j], exponents[j])

    def _include_polynomial(self, product: Product, polynomial: Polynomial, sign: int) -> Exponents:
        """Include the polynomial to the power `sign`, but for a monomial, which is returned."""
        return self._include_factors(product, polynomial, sign, self.meanings)

    def _include_factors(
        self, product: Product, polynomial: Polynomial, sign: int, meanings: Sequence[Expr]
    ) -> Exponents:
        constant, factors = polynomial.factor()
        product.number *= constant**sign
        left_out: Exponents = defaultdict(int)
        for factor, count in sorted(factors, key=lambda entry: len(entry[0])):
            terms, monomial = self._balanced(factor, meanings)
            product.include(terms, sign * int(count))
            for j, n in monomial.items():
                left_out[j] += n * sign * int(count)
        return left_out

    def _balanced(self, polynomial: Polynomial, meanings: Sequence[Expr]) -> tuple[list[Product], Exponents]:
        """Return the polynomial as a sum, times a monomial in L and μ."""
        return self._sum(polynomial, meanings), {}

    def _sum(self, polynomial: Polynomial, meanings: Sequence[Expr]) -> list[Product]:
        """Return the terms. A polynomial in both η and the inclination goes by powers of η, each one factored."""
        degrees, products = polynomial.degrees(), []
        if degrees[ETA] and degrees[COSINE] and not degrees[ACTION]:
            rows: dict[int, dict[tuple[int, ...], fmpq]] = defaultdict(dict)
            for monomial, number in polynomial.terms():
                rows[int(monomial[ETA])][(0, *monomial[1:])] = number
            for count in sorted(rows):
                products.append(Product(fmpq(1)))
                self._include_factors(products[-1], self.field.context.from_dict(rows[count]), 1, meanings)
                products[-1].include(meanings[ETA], count)
                (base, exponent), *others = products[-1].factors or [(None, 0)]
                if isinstance(base, list) and exponent == 1 and not others and abs(products[-1].number) == 1:
                    sign = products.pop().number  # A sum that stands alone needs no brackets.
                    products += [Product(sign * term.number, term.factors) for term in base]
            return products
        for monomial, number in polynomial.terms():
            products.append(Product(number))
            self._include_monomial(products[-1], list(map(int, monomial)), meanings)
        return products

    def in_actions(self, index: int) -> Expr:
        """Return a factor of the field as a polynomial in the actions, with no needless power of L or G."""
        factor, (action, momentum) = self.field.factors[index], map(se.Symbol, self.chart.hamiltonian.actions[:2])
        scale = action ** max(int(monomial[ETA] - monomial[ACTION]) for monomial in factor.monoms())
        scale *= momentum ** max(int(monomial[COSINE] - monomial[ETA]) for monomial in factor.monoms())
        terms = (self.field.context.term(number, monomial) for monomial, number in factor.terms())
        return se.Add(*[self.field.polynomial_expression(term) * scale for term in terms])


class ElementFormulas(Formulas):
    """Writes in the elements. `length_power` is the power of a that the quantity has beside powers of n."""

    def __init__(self, chart: OrbitChart, length_power: int = 2) -> None:
        super().__init__(chart)
        shown, self.length_power = chart.shown, length_power
        self.e, self.s, self.special = shown["e"], shown["s"], [shown["phi"], shown["rho"], shown["Psi"]]
        self.w = 1 + self.e * call("cos", self.angles[0]) * (1 if chart.ring.anomaly == "f" else -1)
        self.meanings[:2] = shown["eta"], shown["c"]

    def _include_monomial(self, product: Product, exponents: Sequence[int], meanings: Sequence[Expr]) -> None:
        """L² is μ a, and L is n a². A positive power of L goes into powers of n where that clears μ."""
        count, mu = exponents[ACTION], self.chart.mu
        n, held = count % 2, exponents[self.field.meanings.index(mu)] if mu.is_Symbol else 0
        if mu.is_Symbol and held + (count - n) // 2 < 0:
            n += 2 * (held + (count - n) // 2)
        elif not mu.is_Symbol and count > 2 * self.length_power and (count - 2 * self.length_power) % 3 == 0:
            n = (2 * self.length_power - count) // 3
        self._include_with_motion(product, exponents, meanings, n)

    def _include_with_motion(
        self, product: Product, exponents: Sequence[int], meanings: Sequence[Expr], n: int
    ) -> None:
        """Include a monomial, written with this power of the mean motion."""
        count, mu, shown = exponents[ACTION], self.chart.mu, self.chart.shown
        super()._include_monomial(product, [0, 0, 0, *exponents[ACTION + 1 :]], meanings)
        rest, product.factors = product.factors, []
        for factor in factors_of(mu):
            base, exponent = factor.args if factor.is_Pow and factor.args[1].is_Integer else (factor, 1)
            if isinstance(base, se.Rational):
                product.number *= fmpq(int(base.p), int(base.q)) ** ((count - n) // 2)
            else:
                product.include(base, int(exponent) * (count - n) // 2)
        product.include(shown["n"], n)
        last = [(meanings[j], exponents[j]) for j in (ETA, COSINE)]
        for base, exponent in (*rest, (shown["a"], (count + 3 * n) // 2), *last):
            product.include(base, exponent)

    def _balanced(self, polynomial: Polynomial, meanings: Sequence[Expr]) -> tuple[list[Product], Exponents]:
        """A sum that holds L is written in n and a where it can be, so that ω L³ − μ² reads ω − n."""
        monomials, mu = [list(map(int, monomial)) for monomial in polynomial.monoms()], self.chart.mu
        counts = [monomial[ACTION] for monomial in monomials]
        if not any(counts) or (not mu.is_Symbol and any(count % 3 for count in counts)):
            return super()._balanced(polynomial, meanings)
        if mu.is_Symbol:  # L = n a² and μ = n² a³
            place = self.field.meanings.index(mu)
            motions = [monomial[ACTION] + 2 * monomial[place] for monomial in monomials]
            n, a = min(motions), min(2 * monomial[ACTION] + 3 * monomial[place] for monomial in monomials)
            common = {ACTION: 2 * a - 3 * n, place: 2 * n - a}
        else:
            motions, common = [-count // 3 for count in counts], {ACTION: max(counts)}
        products = [Product(number) for number in polynomial.coeffs()]
        for product, monomial, motion in zip(products, monomials, motions, strict=True):
            own = [count - common.get(j, 0) for j, count in enumerate(monomial)]
            self._include_with_motion(product, own, meanings, motion - min(motions))
        return products, common

    def _include_polynomial(self, product: Product, polynomial: Polynomial, sign: int) -> Exponents:
        """A polynomial that is even in η is written in e², and one that is even in cos i in sin² i."""
        variables, meanings = list(self.field.variables), list(self.meanings)
        strides, images = [1] * len(variables), list(variables)
        for j, other in ((ETA, self.e), (COSINE, self.s)):
            is_frequency = j == ETA and polynomial.degrees()[ACTION]  # Such sums are short in η.
            if not is_frequency and not any(monomial[j] % 2 for monomial in polynomial.monoms()):
                strides[j], images[j], meanings[j] = 2, 1 - variables[j], [Product(fmpq(1), [(other, 2)])]
        return self._include_factors(product, polynomial.deflate(strides).compose(*images), sign, meanings)

    def divisor(self, index: int) -> list[Product]:
        """Return a factor of the field, up to a factor that is not zero."""
        product = self.factored(Quotient(self.field.factors[index]))
        base, count = product.factors[-1]
        return base if isinstance(base, list) and count == 1 else [Product(fmpq(1), product.factors)]


def _reading_order(key: Key) -> tuple[object, ...]:
    return [abs(k) for k in key.harmonic[:0:-1]], key.harmonic, key.is_sine, key.special
