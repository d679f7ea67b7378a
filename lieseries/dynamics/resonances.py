"""The geometry of the resonances around a point of action space, and the diffusion that it suggests.

All are estimates.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lieseries.algebra.series import Series
from lieseries.dynamics.frame import ResonantFrame, require_numerical
from lieseries.normalization.result import NormalForm
from lieseries.series.harmonics import orientation
from lieseries.series.real_form import unique_rows
from lieseries.symbolic.trees import Expr
from lieseries.system.files import Json
from lieseries.system.records import Summarized

Array = np.ndarray


@dataclass(frozen=True)
class ResonantLine:
    """The resonance k = Σ n_i k⁽ⁱ⁾ taken alone: a pendulum, whose line in J_R is normal·(J_R − center) = 0."""

    n: list[int]
    harmonic: list[int]
    amplitude: float  # of cos(k·φ + phase) in Z at J = 0
    normal: list[float]
    width: float  # the separatrix's full width in J_R, along n
    frequency: float  # of small librations


def _amplitudes(series: Series) -> tuple[Array, Array]:
    """Return the harmonics of one half space, and their real amplitudes at J = 0."""
    size = series.ring.space.size
    parts = [
        (exponents[(at_zero := ~exponents[:, size:].any(axis=1)), :size], rows[at_zero])
        for exponents, rows in (piece.rectangles() for piece in series.pieces.values())
    ]
    if not parts:
        return np.zeros((0, size), np.int64), np.zeros(0)
    harmonics, places = unique_rows(np.concatenate([part[0] for part in parts]))
    values = np.zeros(len(harmonics), complex)
    np.add.at(values, places, np.concatenate([part[1] for part in parts]) @ [1, 1j, 0, 0])
    half = (orientation(harmonics.T) > 0) & (values != 0)
    return harmonics[half].astype(np.int64), 2 * np.abs(values[half])


class Resonances(Summarized):
    """The resonant variables of a normal form, and around a point of action space the geometry in them.

    Attributes:
        multiplicity: The number of resonances within the Fourier cut.
        resonances, integrals: The vectors k and m of J = Σ k J_R + Σ m J_F.
        action_names, angle_names: The names of the resonant variables.
        quadratic_form, center, center_energy: At J_F = 0 and without the harmonics,
            E_Z ≈ center_energy + (J_R − center)·quadratic_form·(J_R − center)/2.
        center_slope: The centre moves by center_slope·J_F.
        lines: Each resonance taken alone, as a pendulum: its `n`, `harmonic`, `amplitude`, `normal`, `width` and
            `frequency`.

    Example:
        >>> problem = ls.example("henon_heiles", degree=4)
        >>> nf = ls.normalize(problem.hamiltonian, **problem.options)
        >>> ls.resonances(nf).action_names
        ['J_R1', 'J_F']
    """

    def __init__(self, nf: NormalForm) -> None:
        require_numerical(nf, "resonances")
        self.frame = frame = ResonantFrame(nf)
        self.multiplicity, self.resonances, self.integrals = frame.multiplicity, frame.resonances, frame.integrals
        self.action_names, self.angle_names = frame.names("J"), frame.names("phi")
        self.quadratic_form: Array | None = None
        self.center: Array | None = None
        self.center_slope: Array | None = None  # the centre moves by center_slope · J_F
        self.center_energy: float | None = None
        self.lines: list[ResonantLine] = []
        if frame.chart.grading.scales_actions and self.multiplicity:
            self._find_geometry()

    def summary(self) -> dict[str, object]:
        return {key: getattr(self, key) for key in ("resonances", "integrals", "center_energy")} | {
            "lines": len(self.lines)
        }

    def expression(self, order: int | None = None) -> Expr:
        """Return Z, whole or through an order, in the resonant variables."""
        return self.frame.rewritten(self.frame.nf.normal_form[: None if order is None else order + 1])

    def actions(self, points: ArrayLike) -> Array:
        """Return (J_R, J_F) at points in the new variables."""
        return self.frame.actions(np.asarray(points, dtype=np.float64))

    def angles(self, points: ArrayLike) -> Array:
        """Return (φ_R, φ_F) at points in the new variables."""
        return self.frame.angles(np.asarray(points, dtype=np.float64))

    def energy(self, points: ArrayLike) -> Array:
        """Return E_Z = Z − Σ (ω·m) J_F at points in the new variables."""
        return self.frame.energy(np.asarray(points, dtype=np.float64))

    def _find_geometry(self) -> None:
        frame, count = self.frame, self.multiplicity
        mean = frame.quadratic_part()
        points = np.eye(frame.size + 1, 2 * frame.size, -1)
        gradients = mean.gradient(points)[:, : frame.size]
        hessian = frame.basis @ (gradients[1:] - gradients[0]) @ frame.basis.T
        form, slope = hessian[:count, :count], (frame.basis @ gradients[0])[:count]
        if np.abs(np.linalg.eigvalsh(form)).min() <= 1e-9 * np.abs(hessian).max():
            return
        self.quadratic_form, self.center = form, -np.linalg.solve(form, slope)
        self.center_slope = -np.linalg.solve(form, hessian[:count, count:])
        self.center_energy = float(mean(points[0]) + slope @ self.center / 2)
        strongest: dict[tuple[int, ...], tuple[float, int]] = {}
        for harmonic, amplitude in zip(*_amplitudes(frame.nf.normal_form), strict=True):
            n = np.rint(harmonic @ np.linalg.inv(frame.basis))[:count].astype(int)
            multiple = math.gcd(*n)
            direction = tuple((n // multiple).tolist())
            strongest[direction] = max(strongest.get(direction, (0.0, 0)), (float(amplitude), multiple))
        for direction, (amplitude, multiple) in sorted(strongest.items(), key=lambda item: -item[1][0]):
            n = multiple * np.array(direction)
            if (inertia := abs(float(n @ form @ n))) > 1e-9 * np.abs(form).max():
                width = 4 * math.sqrt(amplitude / inertia) * float(np.linalg.norm(n))
                harmonic = (n @ np.array(self.resonances)).tolist()
                self.lines.append(
                    ResonantLine(
                        n.tolist(), harmonic, amplitude, (form @ n).tolist(), width, math.sqrt(amplitude * inertia)
                    )
                )

    def round_coordinates(self) -> tuple[Array, int] | None:
        """Return (T, sign) with E_Z − center_energy ≈ sign |y|²/2 for J_R = center + T y, if the form is definite."""
        if self.quadratic_form is None:
            return None
        eigenvalues, vectors = np.linalg.eigh(self.quadratic_form)
        return (
            (vectors / np.sqrt(np.abs(eigenvalues)), int(np.sign(eigenvalues[0])))
            if eigenvalues[0] * eigenvalues[-1] > 0
            else None
        )

    def ellipse(self, energy: float, count: int = 200) -> Array:
        """Return points J_R of the ellipse E_Z = energy at a double resonance; none if there is no such ellipse."""
        coordinates = self.round_coordinates()
        if (
            self.multiplicity != 2
            or coordinates is None
            or self.center_energy is None
            or (energy - self.center_energy) * coordinates[1] < 0
        ):
            return np.zeros((0, 2))
        turns = np.linspace(0, 2 * np.pi, count)
        circle = math.sqrt(2 * abs(energy - self.center_energy)) * np.column_stack([np.cos(turns), np.sin(turns)])
        return np.asarray(self.center + circle @ coordinates[0].T)

    @functools.cached_property
    def critical_energy(self) -> float | None:
        """The E_Z of a double resonance at which the arcs inside the separatrix strips add up to the whole ellipse.

        In the coordinates y the ellipse is a circle. Each strip has the half width 2√amplitude, and cuts it twice.
        """
        from scipy.optimize import brentq

        coordinates = self.round_coordinates()
        if self.multiplicity != 2 or coordinates is None or self.center_energy is None or len(self.lines) < 2:
            return None
        half_widths = 2 * np.sqrt([line.amplitude for line in self.lines])
        radius = brentq(
            lambda r: 4 * np.arcsin(half_widths / r).sum() - 2 * np.pi,
            half_widths[0],
            2 * half_widths.sum(),
            xtol=1e-300,
        )
        return float(self.center_energy + coordinates[1] * radius**2 / 2)

    @functools.cached_property
    def heuristic_diffusion(self) -> dict[str, Json] | None:
        """The diffusion coefficient that Efthymiopoulos and Harsoula's heuristics give, with the model's name."""
        nf = self.frame.nf
        remainder = nf.remainder_norms.get(nf.steps)
        if not self.lines or not remainder or self.frame.size < 3:  # With fewer pairs, tori confine the actions.
            return None
        main = self.lines[0]
        if self.multiplicity > 1:  # One step of the remainder's size in each libration of the strongest resonance.
            scale = float(
                self.frame.chart.field.enclose(self.frame.chart.field.number(self.frame.chart.action_scale)).real
            )
            return {"model": "random walk", "value": math.sqrt(scale * main.amplitude / 2) * remainder**2}
        harmonics, amplitudes = _amplitudes(nf.remainder)
        ratios = np.abs(harmonics @ self.frame.frequencies) / main.frequency
        driving = np.flatnonzero(ratios > 1e-9)
        if not len(driving):
            return None
        leading = driving[np.argmax(amplitudes[driving])]
        log_kick = math.log(amplitudes[leading] / 2 * 8 * math.pi * ratios[leading]) - math.pi * ratios[leading] / 2
        log_layer = min(log_kick + math.log(ratios[leading] / main.amplitude), 0)
        period = (math.log(32 * math.e) - log_layer) / main.frequency
        value = math.exp(2 * log_kick) / (2 * main.frequency**2 * period)
        return {"model": "Chirikov", "value": float(value), "driving_harmonic": harmonics[leading].tolist()}


def resonances(nf: NormalForm) -> Resonances:
    """Return the resonant variables and geometry of a normal form.

    Args:
        nf: A normal form around a point, with no symbols.

    Example:
        >>> problem = ls.example("henon_heiles", degree=4)
        >>> nf = ls.normalize(problem.hamiltonian, **problem.options)
        >>> ls.resonances(nf).action_names
        ['J_R1', 'J_F']
    """
    return Resonances(nf)
