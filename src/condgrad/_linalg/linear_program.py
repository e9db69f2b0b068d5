"""Linear programs by HiGHS, whose every answer is checked.

HiGHS has absolute tolerances, drops matrix entries up to 1e-9, refuses those from 1e15, and takes
bounds from 1e20 for infinite. So it is given the program in units in which variables, rows and
costs are near 1, and its points, multipliers and rays are tested on the program as it was given.
"""

import math
import threading
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from condgrad._linalg.polyhedron import Polyhedron
from condgrad._support import clock
from condgrad._support.errors import UnboundedSetError
from condgrad._support.resumable import Resumable, declare
from condgrad._support.types import Array

_OPTIONS = {
    "output_flag": False,
    "presolve": "off",  # it would discard the basis, and cannot tell infeasible from unbounded
    # These four are the extremes that HiGHS allows.
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "small_matrix_value": 1e-12,
    "infinite_bound": math.inf,
}

# Which variables and which rows are basic or at a bound, as HiGHS numbers them.
Basis = list[list[int]]


class _Answer(NamedTuple):
    violation: float
    error: float
    vertex: Array
    basis: Basis


class _ScaledModel:
    """HiGHS's copy of a polyhedron, over ``x / units`` and with rows whose largest entry is 1."""

    def __init__(self, polyhedron: Polyhedron, units: Array) -> None:
        import highspy  # slow to load, and most runs never need it

        self.highs, self.units = highspy.Highs(), units
        rows = sparse.csr_array(polyhedron.rows @ sparse.diags_array(units))
        self.row_units = abs(rows).max(axis=1).toarray().ravel()
        self.row_units[self.row_units == 0] = 1.0
        for name, value in _OPTIONS.items():
            _require(self.highs.setOptionValue(name, value), f"the option {name}")
        bounds = polyhedron.lower / units, polyhedron.upper / units
        _require(self.highs.addVars(len(units), *bounds), "the bounds")
        status = self.highs.addRows(
            rows.shape[0],
            polyhedron.row_lower / self.row_units,
            polyhedron.row_upper / self.row_units,
            rows.nnz,
            rows.indptr[:-1].astype(np.int32),
            rows.indices.astype(np.int32),
            rows.data / np.repeat(self.row_units, np.diff(rows.indptr)),
        )
        _require(status, "the rows")
        # A limit far beyond what is needed ends any cycling.
        self.highs.setOptionValue("simplex_iteration_limit", 1000 + 200 * sum(rows.shape))
        self.is_quick = (rows.nnz + 20 * sum(rows.shape)) * rows.shape[0] < 1e7
        self.is_abandoned = flag = threading.Event()
        if not self.is_quick:
            self.highs.cbSimplexInterrupt.subscribe(lambda event: event.interrupt(flag.is_set()))

    def _run(self) -> Any:
        """Run HiGHS. A long run has its own thread, so that the clock and Ctrl-C can stop it."""
        if self.is_quick:
            return self.highs.run()
        try:
            return clock.detached(self.highs.run)
        except BaseException:
            self.is_abandoned.set()
            raise

    def solve(self, cost: Array, largest_cost: float, start: Basis | None) -> str:
        """Run the simplex method, and return the name of its status."""
        import highspy

        highs, scaled = self.highs, cost * self.units
        self.cost_unit = (np.abs(scaled).max() or 1.0) / largest_cost
        columns = np.arange(len(cost), dtype=np.int32)
        _require(highs.changeColsCost(len(cost), columns, scaled / self.cost_unit), "the costs")
        highs.clearSolver()  # so that the basis is all the state that a checkpoint needs
        if start:
            basis = highspy.HighsBasis()
            basis.col_status, basis.row_status = (
                list(map(highspy.HighsBasisStatus, each)) for each in start
            )
            highs.setBasis(basis)  # if it is refused, HiGHS starts cold
        has_failed = self._run() == highspy.HighsStatus.kError
        return "kSolveError" if has_failed else str(highs.getModelStatus().name)

    def solution(self) -> tuple[Array, Array, Basis] | None:
        """Return the point, the rows' multipliers and the basis, if there are any."""
        found, basis = self.highs.getSolution(), self.highs.getBasis()
        if not (found.value_valid and found.dual_valid and basis.valid):
            return None
        return (
            np.array(found.col_value) * self.units,
            np.array(found.row_dual) * self.cost_unit / self.row_units,
            [list(map(int, each)) for each in (basis.col_status, basis.row_status)],
        )


def _require(status: Any, what: str) -> None:
    # A warning only says that tiny entries were dropped, which the checks make up for.
    if status.name == "kError":
        raise ValueError(f"HiGHS refused {what} of a linear program")


class LinearProgram(Resumable):
    """The LMO of a polyhedron, which starts each solve from the basis of the last.

    Attributes
    ----------
    error : float
        How far the cost of the last vertex can be above the least.
    """

    _saved = declare("basis")

    def __init__(self, polyhedron: Polyhedron) -> None:
        self.polyhedron, self.error = polyhedron, 0.0
        self.basis: Basis | None = None
        self._models: dict[str, _ScaledModel] = {}

    def _attempts(self) -> Iterator[tuple[_ScaledModel, float, Basis | None]]:
        """Yield a scaling, the largest cost and a start, for as long as the answers fall short."""
        usual, reach = self.polyhedron.units, self.polyhedron.reach
        scalings = {
            "usual": usual,
            "reach": np.where(np.isfinite(reach) & (reach > 0), reach, 1e3 * usual),
            "small": 1e-4 * usual,
        }
        for name, units in scalings.items():
            if name not in self._models or self._models[name].is_abandoned.is_set():
                self._models[name] = _ScaledModel(self.polyhedron, units)
            if name == "usual":  # large costs tighten the tolerance beyond what HiGHS allows
                yield self._models[name], 1024.0, self.basis
            yield self._models[name], 1.0, None

    def __call__(self, cost: Array) -> Array:
        """Return a vertex of least cost, in the cost's shape."""
        answer = self._solve(cost.ravel(), is_certified=True)
        self.basis, self.error = answer.basis, answer.error
        return answer.vertex.reshape(cost.shape)

    def _solve(self, cost: Array, *, is_certified: bool) -> _Answer:
        polyhedron, answers, statuses = self.polyhedron, [], []
        for model, largest_cost, start in self._attempts():
            statuses.append(model.solve(cost, largest_cost, start))
            self._raise_if_proved(model, statuses[-1], cost)
            if statuses[-1] not in ("kOptimal", "kUnknown") or not (found := model.solution()):
                continue
            vertex = np.clip(found[0], polyhedron.lower, polyhedron.upper)
            error = self._error(cost, vertex, found[1]) if is_certified else 0.0
            answers.append(_Answer(polyhedron.violation(vertex), error, vertex, found[2]))
            terms = np.abs(cost) @ np.maximum(np.abs(vertex), polyhedron.units)
            if answers[-1].violation <= 2e-10 and error <= 1e-9 * terms:
                return answers[-1]
        if inside := [answer for answer in answers if answer.violation <= 1e-9]:
            return min(inside, key=lambda answer: answer.error)
        if "kUnbounded" in statuses:
            raise UnboundedSetError("the set seems unbounded: give every variable finite bounds")
        if answers or "kInfeasible" in statuses:
            raise ValueError("the set is empty, or too thin to find a point in to within rounding")
        raise ValueError(f"HiGHS failed on a linear program, with the status {statuses[0][1:]}")

    def _raise_if_proved(self, model: _ScaledModel, status: str, cost: Array) -> None:
        """Raise ValueError if a ray shows that the set is empty or has no cheapest point."""
        if status == "kInfeasible":
            _, has_ray, ray = model.highs.getDualRay()
            if has_ray and self.polyhedron.is_refuted_by(ray / model.row_units):
                raise ValueError("the set is empty: no point meets all its constraints")
        if status == "kUnbounded":
            _, has_ray, ray = model.highs.getPrimalRay()
            ray = ray * model.units
            if has_ray and cost @ ray < 0 and self.polyhedron.recedes_along(ray):
                raise UnboundedSetError("the set is unbounded: give every variable finite bounds")

    def _error(self, cost: Array, vertex: Array, multipliers: Array) -> float:
        bound, rest = self.polyhedron.dual_bound(cost, multipliers)
        error = (cost - rest) @ vertex - bound
        if rest.any():
            error += np.linalg.norm(rest * self.polyhedron.units) * self._diameter
        return max(float(error), 0.0)

    @cached_property
    def _diameter(self) -> float:
        """A bound on the set's diameter in its units, from its widths in three random directions.

        The chance that all three are below a hundredth of it is under 1e-6. It only multiplies
        the rounding that is left in the reduced costs of variables without bounds.
        """
        units, widths = self.polyhedron.units, [1.0]
        probe = LinearProgram(self.polyhedron)
        for direction in np.random.default_rng(0).standard_normal((3, len(units))) / units:
            try:
                low, high = (
                    probe._solve(sign * direction, is_certified=False).vertex for sign in (1, -1)
                )
            except ValueError:  # an unbounded set serves as long as each LMO call has an answer
                continue
            widths.append(direction @ (high - low))
        return 100 * max(widths)
