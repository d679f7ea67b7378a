"""An exact field that knows sin² + cos² = 1: it writes both in the tangent of the half angle."""

from __future__ import annotations

import symengine as se

from lieseries.scalars.element import Exact
from lieseries.scalars.exact import ExactField
from lieseries.symbolic.build import call
from lieseries.symbolic.trees import Expr, summands

_LARGEST_MULTIPLE = 24


class HalfAngleField(ExactField):
    def __reduce__(self) -> tuple[object, ...]:
        return HalfAngleField, *super().__reduce__()[1:]

    def constant(self, expr: Expr) -> Exact:
        if not isinstance(expr, se.sin | se.cos):
            return super().constant(expr)
        wave = self.number(1)
        for term in summands(expr.args[0].expand()):
            wave *= self._wave(term)
        return wave.imag if isinstance(expr, se.sin) else wave.real

    def _wave(self, angle: Expr) -> Exact:
        """Return e^{i angle}, as a power of that of an earlier angle where it is one."""
        half, multiple = angle / 2, 1
        for generator in self.generators:
            if isinstance(generator.expr, se.tan):
                ratio = angle / (2 * generator.expr.args[0])
                if ratio.is_Integer and abs(ratio) <= _LARGEST_MULTIPLE:
                    half, multiple = generator.expr.args[0], int(ratio)
        turned = self.number(call("tan", half)) * self.imaginary_unit
        return ((turned + 1) / (-turned + 1)) ** multiple
