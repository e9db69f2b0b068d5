"""A dense interior-point method for a convex quadratic over a polyhedron.

Mehrotra (1992), "On the Implementation of a Primal-Dual Interior Point Method". With a dense
Hessian, LAPACK on the normal equations is ten times as fast as a general sparse solver.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import linalg, sparse

from condgrad._linalg.polyhedron import Polyhedron
from condgrad._support import clock
from condgrad._support.types import Array, Matrix

_MOST_STEPS = 60

_Solver: TypeAlias = Callable[[Array, Array], tuple[Array, Array]]


class QuadraticProgram:
    """A polyhedron as ``faces @ u <= limits`` and ``equations @ u == sides``, with u in its units.

    Every row has unit length. Those with one entry, which are bounds, come first among the faces.
    """

    def __init__(self, polyhedron: Polyhedron) -> None:
        self.polyhedron, self.units = polyhedron, polyhedron.units
        rows = sparse.vstack([sparse.eye_array(len(self.units)), polyhedron.rows], format="csr")
        rows = sparse.csr_array(rows @ sparse.diags_array(self.units))
        lengths = np.sqrt(rows.power(2).sum(axis=1))
        scales = 1 / np.where(lengths > 0, lengths, 1.0)
        rows = sparse.csr_array(sparse.diags_array(scales) @ rows)
        lower = scales * np.append(polyhedron.lower, polyhedron.row_lower)
        upper = scales * np.append(polyhedron.upper, polyhedron.row_upper)
        is_equation = (lower == upper) & (lengths > 0)
        self.equations, self.sides = rows[is_equation].toarray(), upper[is_equation]

        faces, limits = sparse.vstack([rows, -rows], format="csr"), np.append(upper, -lower)
        counts = np.diff(faces.indptr) * (np.isfinite(limits) & ~np.tile(is_equation, 2))
        bounds, general = np.flatnonzero(counts == 1), np.flatnonzero(counts > 1)
        order = np.append(bounds, general)
        self.faces, self.limits = faces[order], limits[order]
        self.adjoint = self.faces.T.tocsr()
        self.bounded = self.faces.indices[: len(bounds)]
        self.general: Matrix = faces[general]
        if counts[general].sum() > 0.05 * len(general) * len(self.units):
            self.general = faces[general].toarray()

    def minimiser(self, hessian: Array, gradient: Array, x: Array) -> Array:
        """Return the point v with the least ``gradient @ d + d @ hessian @ d / 2``, for d = v - x.

        `x` must be in the polyhedron. If the method fails, it is returned.
        """
        units, here = self.units, x / self.units
        if (steepest := np.abs(gradient * units).max()) == 0:
            return x
        hessian, gradient = hessian * np.outer(units, units / steepest), gradient * units / steepest
        room = np.maximum(self.limits - self.faces @ here, 0.0)
        step, slacks, prices = self._solve(
            hessian, gradient, room, self.sides - self.equations @ here
        )
        point = x + step * units
        # An iterate only tends to its bounds, but the answer should lie on them.
        n_bounds = len(self.bounded)
        held = np.flatnonzero(slacks[:n_bounds] < np.minimum(1e-3 * prices[:n_bounds], 1e-11))
        columns = self.bounded[held]
        point[columns] = self.limits[held] / self.faces.data[held] * units[columns]
        point = np.clip(point, self.polyhedron.lower, self.polyhedron.upper)
        return point if self.polyhedron.violation(point) <= 2e-10 else x

    def _solve(
        self, hessian: Array, gradient: Array, room: Array, misses: Array
    ) -> tuple[Array, Array, Array]:
        """Return the step, with the faces' slacks and multipliers."""
        faces, equations, count = self.faces, self.equations, max(len(room), 1)
        step, duals = np.zeros(len(gradient)), np.zeros(len(misses))
        slacks = np.maximum(room, 0.1)
        prices = 0.1 / slacks
        best, least_error = (step, slacks, prices), np.inf
        for _ in range(_MOST_STEPS):
            clock.poll()
            imbalance = hessian @ step + gradient + self.adjoint @ prices + duals @ equations
            excess, miss = faces @ step + slacks - room, equations @ step - misses
            mean = float(slacks @ prices) / count
            violation = np.abs(np.append(excess / (1 + room), miss)).max(initial=0.0)
            error = max(violation, 1e-3 * np.abs(imbalance).max(), mean)
            if error < least_error:
                best, least_error = (step, slacks, prices), error
            if error < 1e-16 or mean < 1e-30 or (least_error < 1e-11 and error > least_error):
                break
            try:
                solve = self._factorise(hessian, prices / slacks)
            except linalg.LinAlgError:
                break
            products = slacks * prices
            for is_corrector in (False, True):
                pressure = (prices * excess - products) / slacks
                move, dual_move = solve(-imbalance - self.adjoint @ pressure, -miss)
                slack_move = -excess - faces @ move
                price_move = -(products + prices * slack_move) / slacks
                closing = np.append(-slack_move / slacks, -price_move / prices).max(initial=1e-300)
                if not is_corrector and mean > 0:
                    size = min(1 / closing, 1.0)
                    reached = (slacks + size * slack_move) @ (prices + size * price_move) / count
                    products = products + slack_move * price_move - mean * (reached / mean) ** 3
            size = min((1 - min(max(mean, 1e-6), 0.01)) / closing, 1.0)
            step, duals = step + size * move, duals + size * dual_move
            slacks, prices = slacks + size * slack_move, prices + size * price_move
        return best

    def _factorise(self, hessian: Array, weights: Array) -> _Solver:
        """Return a solver for the Newton system in which the faces have these weights."""
        n_bounds, equations = len(self.bounded), self.equations
        if isinstance(self.general, np.ndarray):
            scaled = self.general * np.sqrt(weights[n_bounds:, None])
            normal = hessian + scaled.T @ scaled
        else:
            normal = hessian + (self.general.T * weights[n_bounds:] @ self.general).toarray()
        normal[np.diag_indices(len(normal))] += np.bincount(
            self.bounded, weights[:n_bounds], len(normal)
        )
        # A variable that only equations hold may have no curvature, and equations may repeat.
        normal[np.diag_indices(len(normal))] = normal.diagonal() * (1 + 1e-14) + 1e-12
        factor = linalg.cho_factor(normal, check_finite=False)
        responses = linalg.cho_solve(factor, equations.T, check_finite=False)
        coupling = equations @ responses
        coupling[np.diag_indices(len(coupling))] *= 1 + 1e-13
        coupled = linalg.cho_factor(coupling, check_finite=False)

        def solve(force: Array, miss: Array) -> tuple[Array, Array]:
            free = linalg.cho_solve(factor, force, check_finite=False)
            duals = linalg.cho_solve(coupled, equations @ free - miss, check_finite=False)
            return free - responses @ duals, duals

        return solve
