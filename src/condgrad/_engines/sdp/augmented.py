"""A program's augmented Lagrangian as a function of the factors, with its derivatives."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from condgrad._engines.sdp.manifold import Manifold, Roles
from condgrad._engines.sdp.program import Program
from condgrad._points import EPSILON
from condgrad._support import threads
from condgrad._support.types import Array


@dataclass(frozen=True, eq=False)
class Augmented:
    """The function ``cost @ x - y @ r + rho / 2 * r @ r + null_slope @ w + null_weights @ w^2``.

    Here x holds the entries of the blocks, r the penalised rows' residuals, and w the factor
    after `Manifold.lift`. The last two terms are the like for the rows of w that must vanish.
    """

    program: Program
    roles: Roles
    manifold: Manifold
    cost: Array
    y: Array
    rho: float
    null_slope: Array
    null_weights: Array


class Expansion:
    """That function at a flat factor on the manifold. Its derivatives wait until they are needed.

    Attributes
    ----------
    value, fun : float
        The function's value, and the program's own cost.
    next_y, next_null_slope : ndarray
        The multipliers that a round would end with here.
    """

    def __init__(self, function: Augmented, flat: Array) -> None:
        self.function, self.manifold, self.roles = function, function.manifold, function.roles
        self.flat, self.lifted = flat, (lifted := self.manifold.lift(flat))
        entries = self.manifold.sample(self.roles.all_entries, lifted, lifted)
        self.residuals = self.roles.A @ entries[self.roles.penalised_entries.columns] - self.roles.b
        self.next_y = function.y - function.rho * self.residuals
        self.next_null_slope = function.null_slope + 2 * function.null_weights * lifted
        terms = lifted @ (function.null_slope + self.next_null_slope)
        terms -= self.residuals @ (function.y + self.next_y)
        self.value = float(function.cost @ entries + 0.5 * terms)
        self.fun, self.trace = float(function.program.cost @ entries), float(flat @ flat)

    @cached_property
    def normal(self) -> Array:
        """The normals of the spheres, side by side."""
        return self.manifold.weights * self.flat

    @cached_property
    def _first_order(self) -> tuple[Array, Array, Array]:
        function, manifold, roles = self.function, self.manifold, self.roles
        dual, gradient = function.cost.copy(), self.next_null_slope.copy()
        dual[roles.penalised_entries.columns] -= roles.adjoint @ self.next_y
        manifold.lower(manifold.add_product(roles.all_entries, dual, self.lifted, gradient))
        radial = manifold.products(self.flat, gradient)
        of_spheres = 0.5 * radial[:-1] / function.program.b[roles.spheres]
        gradient = manifold.add_by_group(-radial, self.normal, gradient)
        return gradient, of_spheres, dual - roles.sphere_adjoint @ of_spheres

    @property
    def gradient(self) -> Array:
        """The gradient on the manifold."""
        return self._first_order[0]

    @property
    def sphere_multipliers(self) -> Array:
        """The multipliers at which each sphere's rows are as nearly stationary as can be."""
        return self._first_order[1]

    @property
    def dual(self) -> Array:
        """The coefficients of the dual matrix, without the null rows."""
        return self._first_order[2]

    @cached_property
    def steepness(self) -> float:
        """What the gradient could be worth, over a move as long as the factor."""
        return self._worth(self.gradient)

    @cached_property
    def push(self) -> float:
        """The same for the change in the gradient that the next multipliers would make."""
        function, manifold, roles = self.function, self.manifold, self.roles
        # The null rows count for less, since an error in their multipliers bends the Hessian more.
        push = 0.3 * (self.next_null_slope - function.null_slope)
        change = roles.adjoint @ (function.y - self.next_y)
        manifold.lower(manifold.add_product(roles.penalised_entries, change, self.lifted, push))
        return self._worth(
            manifold.add_by_group(-manifold.products(self.flat, push), self.normal, push)
        )

    def _worth(self, gradient: Array) -> float:
        return 0.5 * float(np.linalg.norm(gradient) * np.sqrt(self.trace))

    @cached_property
    def _dual_parts(self) -> tuple[Array, dict[int, Array]]:
        stacks = enumerate(self.function.program.stacks)
        dense = {at: 2 * s.matrix(self.dual[s.span])[0] for at, s in stacks if s.is_dense}
        return self.dual[self.roles.sparse_entries.columns], dense

    def hessian_product(self, move: Array, diagonal: Array) -> Array:
        """Return the Hessian times a tangent `move`, but for the projection onto the tangents.

        The null rows are left to `diagonal`, which is added to the Hessian in the factor w.
        """
        manifold, roles, (coefficients, dense) = self.manifold, self.roles, self._dual_parts
        lifted = manifold.lift(move)
        out = manifold.add_product(roles.sparse_entries, coefficients, lifted, diagonal * lifted)
        for at, matrix in dense.items():
            manifold.rows(out, at)[0][:] += threads.product(matrix, manifold.rows(move, at)[0])
        if len(roles.b):
            changes = roles.A @ manifold.sample(roles.penalised_entries, self.lifted, lifted)
            pushed = roles.adjoint @ (2 * self.function.rho * changes)
            manifold.add_product(roles.penalised_entries, pushed, self.lifted, out)
        return manifold.lower(out)

    def curvatures(self) -> Array:
        """Return about the Hessian's diagonal. It is positive, except on the borders."""
        program, manifold, roles = self.function.program, self.manifold, self.roles
        of_dual = 2 * np.abs(self.dual[program.on_diagonal])
        typical = of_dual @ program.identity[program.on_diagonal] / program.order
        out = manifold.spread(of_dual + 0.1 * typical + EPSILON * program.cost_norm)
        squares = self.function.rho * roles.squares
        manifold.add_product(roles.penalised_entries, squares, self.lifted**2, out)
        return manifold.lower(out, 2)
