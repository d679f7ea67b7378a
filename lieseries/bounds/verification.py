"""The result of a proof."""

from __future__ import annotations

from lieseries.bounds.statement import Statement
from lieseries.bounds.theorem import statement_latex
from lieseries.bounds.wording import statement_text
from lieseries.system.files import PathLike


class Verification(Statement):
    """After `steps` steps h∘Φ = Z + R on the domain of `radius`, and ‖R‖ ≤ `remainder_bound`, over all orders.

    Every Bound here is proved. `remainder_norm` alone is an estimate: the sum to the problem's `order`.
    """

    def __repr__(self) -> str:
        return f"<Verification of {self.steps} steps at radius {self.radius:g}: remainder {self.remainder_bound}>"

    def __str__(self) -> str:
        return statement_text(self)

    def save(self, path: PathLike) -> None:
        """Write the normal form in balls that the statement is about, with its generators. `load` reads it."""
        self.normal_form.save(path)

    def latex(self, *, document: bool = False) -> str:
        """Return the statement in LaTeX, to include or as a whole document."""
        return statement_latex(self, document)
