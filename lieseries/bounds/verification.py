"""The result of a proof."""

from __future__ import annotations

import html

from lieseries.bounds.statement import Statement
from lieseries.bounds.theorem import statement_latex
from lieseries.bounds.wording import statement_text
from lieseries.system.files import PathLike


class Verification(Statement):
    """What `verify` has proved. `print` gives the whole statement.

    After `steps` steps h∘Φ = Z + R on the domain of `radius`, and the norm of R over all orders and harmonics is at
    most `remainder_bound`. Every `Bound` here is proved.

    Attributes:
        steps, radius, order: What the statement is about.
        proof_order: The last order that the proof keeps explicit.
        remainder_bound: The `Bound` on the norm of R. It is None where only `residual` is proved, and the next five
            are then None or empty.
        remainder_norm: The estimate, summed to `order` and not proved; None if no order is left.
        parts: Bounds on `terms`, `rounding_and_input`, `expansion_tail` and `lie_tail`, which make up the bound.
        displacement: Bounds on how far Φ moves `actions`, `dummy_actions`, `angles` and `modes`.
        drift_rates, integrals: Bounds on the rates of change of each J_F and of E_Z in the normalized variables, while
            an orbit is in the domain; and their definitions.
        stability: A `Stability`, or None. Beside a `remainder_bound` its radii are in the linear modes, unless
            `variables` or `time` was given, or a warning says otherwise.
        normalized_stability: Where the residual closes for the same radii in the normalized variables alone, that
            `Stability`; else None.
        residual: A `Residual`, where a polynomial transformation was checked, and else None.
        notes: What was not proved, and why.
        seconds: The wall time.
        normal_form: The `NormalForm` in balls that `remainder_bound` is about. Without that bound it is the one in
            floats that the residual's transformation came from, and is not proved.

    Example:
        >>> pendulum = ls.Hamiltonian("p^2/2 - cos(q)", coordinates="q", momenta="p")
        >>> proof = ls.verify(pendulum, degree=6, radius=0.1)
        >>> proof.remainder_norm < float(proof.remainder_bound) < 1.5e-12
        True
    """

    def __repr__(self) -> str:
        claims = [f"remainder {self.remainder_bound}"] * bool(self.remainder_bound)
        claims += [f"time {self.stability.time}"] if self.stability else ["a residual"] * (not claims)
        return f"<Verification of {self.steps} steps at radius {self.radius:g}: {', '.join(claims)}>"

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"

    def __str__(self) -> str:
        return statement_text(self)

    def save(self, path: PathLike) -> None:
        """Write `normal_form`, with its generators, to `path`. `load` reads it."""
        self.normal_form.save(path)

    def latex(self, *, document: bool = False) -> str:
        """Return the statement in LaTeX, to include, or with `document` as a whole one."""
        return statement_latex(self, document)
