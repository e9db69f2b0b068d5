"""What a part of a problem may offer beyond the one or two methods that it needs.

A protocol is a small group of methods. A part offers it simply by having them, with no base class
to name, and "auto" picks its engine by what is offered; `condgrad.plan` says which, and what more
would help. A part of your own can reach every engine. The built-in models have a few private
shortcuts within those, such as compiled passes over their rows and the screening of columns.

=================  ===========  ==============================================================
Protocol           Offered by   What it opens
=================  ===========  ==============================================================
`StandardSet`      sets         Newton steps, compiled loops, Lanczos, semidefinite programs
`Parametrised`     sets         quasi-Newton steps on a curved set
`Projectable`      sets         `penalties.SquaredL2`, ``constraints.Linear(within=)``
`Shrinkable`       sets         `penalties.L1`
`FaceOracle`       sets         the method "decomposition-invariant"
`FewVertices`      sets         one simplex solve for a piecewise linear composite
`WarmStarted`      sets         an LMO that starts from its last answer, or is inexact
`Vertex`           LMO answers  active sets without dense copies
`SecondOrder`      objectives   Newton steps
`HessianProducts`  objectives   the same, from products with the Hessian alone
`Preconditioned`   objectives   quasi-Newton steps that do not mind the variables' units
`Sampled`          objectives   the gradient estimators
`Streamed`         objectives   the same, for samples without end
`Subsampled`       objectives   a first solve on a share of the rows
`Lipschitz`        objectives   `steps.Short` and "sliding" without a given constant
`LinearFunction`   objectives   semidefinite programs held in factors
`PiecewiseLinear`  outer        the simplex and interior-point methods for a composite
`ElasticNet`       penalties    Newton and quasi-Newton steps with the penalty in the model
=================  ===========  ==============================================================
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Protocol, TypeAlias, TypeGuard, TypeVar, cast

import numpy as np

from condgrad._linalg.quadratic_program import HessianOperator
from condgrad._points.vertices import LmoAnswer, Vertex
from condgrad._support.own import depth
from condgrad._support.resumable import Resumable
from condgrad._support.types import Array, Matrix, Point, Shape, SparseMatrix, lazy

__all__ = [
    "BudgetBox",
    "ElasticNet",
    "Evaluation",
    "FaceOracle",
    "FewVertices",
    "GroupForm",
    "HessianOperator",
    "HessianProducts",
    "LinearFunction",
    "Lipschitz",
    "LpForm",
    "NuclearForm",
    "Parametrisation",
    "Parametrised",
    "PiecewiseForm",
    "PiecewiseLinear",
    "PolytopeForm",
    "Preconditioned",
    "Projectable",
    "Sampled",
    "SecondOrder",
    "SemidefiniteForm",
    "Shrinkable",
    "StandardSet",
    "Streamed",
    "Subsampled",
    "Vertex",
    "VertexTable",
    "WarmStarted",
    "offers",
]

_Protocol = TypeVar("_Protocol")


def offers(part: object, protocol: type[_Protocol], *, like: str = "") -> TypeGuard[_Protocol]:
    """Tell whether a part offers a protocol. Setting one of its methods to None withdraws it.

    Parameters
    ----------
    part : object
        A set, an objective or a penalty.
    protocol : type
        One of the protocols of this module.
    like : str, optional
        The name of a method that the protocol will stand in for, such as ``"lmo"``. An offer that
        a subclass merely inherits is void if it has overridden that method.

    Returns
    -------
    bool
        Whether the part has every method of the protocol.
    """
    names = _members(cast(Hashable, protocol))
    if not all(callable(getattr(part, name, None)) for name in names):
        return False
    return not like or min(depth(part, name) for name in names) <= depth(part, like)


@cache
def _members(protocol: type) -> list[str]:
    return [name for name, item in vars(protocol).items() if callable(item) and "__" not in name]


@dataclass(frozen=True)
class BudgetBox:
    """The flat vectors with ``lower <= x <= upper`` and ``sum(|x|) <= budget``.

    Boxes, simplices, the l1 ball and the k-sparse polytope all have this form.

    Attributes
    ----------
    lower, upper : ndarray
        One finite bound for each entry of the variable.
    budget : float, default infinity
        The bound on the sum of the sizes of the entries.
    spend_all : bool, default False
        Whether the sum must equal the budget. Then `lower` must not be negative.
    """

    lower: Array
    upper: Array
    budget: float = np.inf
    spend_all: bool = False


@dataclass(frozen=True)
class GroupForm:
    """The ball in which the Euclidean norms of the groups sum to at most `radius`.

    Return it from `StandardSet.standard_form` to get Newton steps on a working set of groups.

    Attributes
    ----------
    radius : float
    labels : ndarray
        The group of each flat entry, numbered from 0.
    """

    radius: float
    labels: Array


@dataclass(frozen=True)
class PolytopeForm:
    """The flat vectors with ``row_lower <= rows @ x <= row_upper`` and ``lower <= x <= upper``.

    Return it from `StandardSet.standard_form` to get Newton steps over the whole polytope, if it
    has few enough variables for a dense Hessian.

    Attributes
    ----------
    rows : sparse matrix
    row_lower, row_upper, lower, upper : ndarray
        One bound for each row or variable, which may be infinite.
    """

    rows: SparseMatrix
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array


@dataclass(frozen=True)
class LpForm:
    """The ball ``sum(|x|^p) <= radius^p``, for a finite p above 1.

    Return it from `StandardSet.standard_form` to say that a set is this ball.
    """

    radius: float
    p: float


@dataclass(frozen=True)
class NuclearForm:
    """The matrices whose singular values sum to at most `radius`.

    Return it from `StandardSet.standard_form` to have the LMO of a large matrix found by the
    Lanczos method.
    """

    radius: float


@dataclass(frozen=True)
class SemidefiniteForm:
    """The positive semidefinite matrices with this trace or, with `at_most`, no larger one.

    Return it from `StandardSet.standard_form` to have the LMO of a large matrix found by the
    Lanczos method, and a sparse semidefinite program held in factors.
    """

    trace: float
    at_most: bool = False


StandardForm: TypeAlias = (
    BudgetBox | GroupForm | PolytopeForm | LpForm | NuclearForm | SemidefiniteForm
)


class StandardSet(Protocol):
    """A set that is one of the shapes for which special algorithms exist.

    Offer it if your set is exactly a `BudgetBox`, a `GroupForm`, a `PolytopeForm`, an `LpForm`, a
    `NuclearForm` or a `SemidefiniteForm`. The solvers may then use their own routines for that form
    in place of your LMO.
    """

    def standard_form(self, shape: Shape) -> StandardForm:
        """Describe exactly this set, for a variable of the given shape."""


class Parametrisation(Resumable, ABC):
    """A smooth map from real vectors z onto a set, so that descent in z never leaves the set.

    The map may add stationary points that are not optimal, such as factors of too low a rank.
    The LMO exposes those, and a Frank-Wolfe step leaves them.

    Attributes
    ----------
    start : ndarray
        The z to begin at.
    longest_round : int
        The most quasi-Newton steps before a fresh parametrisation is asked for.
    """

    start: Array
    longest_round = 2000

    @abstractmethod
    def point(self, z: Array) -> Array:
        """Return the point of the set that `z` stands for."""

    @abstractmethod
    def pull_back(self, z: Array, x: Array, gradient: Array) -> Array:
        """Return the gradient in `z`, given the gradient at ``x = point(z)``."""

    def curvature(self, x: Array, gradient: Array, diagonal: Array | None) -> Array | None:
        """Estimate the Hessian's diagonal in z at the start, from that in x if it is known."""
        return None


class Parametrised(Protocol):
    """A set that is the image of a smooth map.

    Offer it for a curved set, on which plain Frank-Wolfe steps converge slowly. "auto" then takes
    quasi-Newton steps in the parameters of the map; see `Parametrisation`.
    """

    def parametrise(self, x: Array, gradient: Array) -> Parametrisation:
        """Return a map whose start is at or near `x`, where the objective has this gradient."""


class Projectable(Protocol):
    """A set whose nearest point is cheap to find.

    Offer it to use the set with `penalties.SquaredL2`, or as the target of
    ``constraints.Linear(within=)``. On a large set with no faster route, "auto" uses it to find a
    whole face in one step.
    """

    def project(self, x: Array) -> Array:
        """Return the point of the set that is nearest to `x`."""


class Shrinkable(Protocol):
    """A set whose LMO can take an l1 term.

    Offer it to use the set with `penalties.L1`.
    """

    def lmo_with_l1(self, g: Array, strength: float) -> LmoAnswer:
        """Return the point v of the set that minimises ``<g, v> + strength * sum(|v|)``."""


class FaceOracle(Protocol):
    """A polytope whose LMO can be confined to one of its faces.

    Offer it to use `directions.DecompositionInvariant`.
    """

    def lmo_in_face(self, g: Array, x: Array) -> LmoAnswer:
        """Return the vertex that minimises ``<g, v>`` over the smallest face that holds `x`."""

    def longest_step(self, x: Array, direction: Array) -> float:
        """Return the largest t for which ``x + t * direction`` is in the set.

        The direction is the difference of two vertices.
        """


@dataclass(frozen=True)
class VertexTable:
    """The mixtures of the rows of `vertices` whose weights w have ``limits @ w <= 0``.

    `FewVertices.vertex_table` returns it. The weights are nonnegative and sum to 1, and by default
    there are no further limits on them.
    """

    vertices: Array
    limits: Array = field(default_factory=lambda: np.zeros((0, 0)))


class FewVertices(Protocol):
    """A set that is a mixture of so few points that they fit in a dense table.

    Offer it so that a piecewise linear function of an affine map is minimised over the set by one
    linear program.
    """

    def vertex_table(self, shape: Shape) -> VertexTable:
        """Return those points, flattened."""


class WarmStarted(Protocol):
    """A set whose LMO gains from remembering its last answer.

    Offer it if the LMO is iterative or inexact. Each run gets an LMO of its own, so the set itself
    holds no state.
    """

    def warm_lmo(self) -> Callable[[Array], LmoAnswer]:
        """Return an LMO for one run.

        If it is inexact, its attribute ``error`` must bound the excess cost of its last answer.
        A checkpoint saves it through the methods ``save_state`` and ``load_state``, if it has them.
        """


class Evaluation:
    """An objective at one point. Each quantity is computed when it is first asked for.

    To let the value, the gradient and the Hessian share their work, return a subclass from
    `objectives.Objective.evaluation_at`, or assign `value` and `gradient` at once.

    Attributes
    ----------
    objective : Objective
        The function that is evaluated.
    x : array_like
        The point.
    intercept : float, ndarray or None
        The intercept, for a model that minimises over one.
    """

    intercept: Any = None

    def __init__(self, objective: Any, x: Point) -> None:
        self.objective, self.x = objective, x

    @lazy
    def value(self) -> float:
        """The objective's value."""
        return self.objective.value(self.x)

    @lazy
    def gradient(self) -> Point:
        """The objective's gradient."""
        return self.objective.gradient(self.x)


class SecondOrder(Protocol):
    """An objective that knows its Hessian.

    Offer it to let "auto" take Newton steps, which need far fewer evaluations than gradient steps.
    """

    def hessian_block(
        self, at: Evaluation, coordinates: Array, damping: float, max_products: float
    ) -> Array | HessianOperator:
        """Return a positive semidefinite Hessian at ``at.x``, over some sorted flat coordinates.

        The last two arguments are hints. Where the function is nearly flat, a `damping` near 1
        asks for the curvature to be overstated. Return a new matrix if forming it costs less than
        about `max_products` products with it, and otherwise an operator. Any intercepts follow as
        further coordinates.
        """


class HessianProducts(Protocol):
    """An objective that can multiply a direction by its Hessian.

    Offer it in place of `SecondOrder` if that is all that you have. "auto" then takes Newton steps,
    each of which costs some tens of products. The Hessian need not be positive semidefinite.
    """

    def hessian_product(self, at: Evaluation, direction: Array) -> Array:
        """Return the derivative of the gradient at ``at.x`` along a direction of the same shape."""


class Preconditioned(Protocol):
    """A `SecondOrder` objective that can give the diagonal of its whole Hessian cheaply.

    Quasi-Newton steps are scaled by that diagonal, which helps when the variables have very
    different units.
    """

    def hessian_diagonal(self, at: Evaluation) -> Array:
        """Return an estimate of that diagonal at ``at.x``, in the variable's shape."""


class Sampled(Protocol):
    """An objective that is a mean over samples.

    Offer it, and set `n_samples`, to use the stochastic estimators of `condgrad.gradients`.
    """

    def batch_gradient(self, x: Array, batch: Any) -> Array:
        """Return the mean gradient over a batch: indices below `n_samples`, or what was drawn."""


class Streamed(Protocol):
    """A `Sampled` objective whose `n_samples` is None.

    Its `value` and `gradient` are estimates from ``check_size`` samples, by default 1,000.
    """

    def draw_samples(self, rng: np.random.Generator, size: int, x: Array) -> Any:
        """Return a batch from the law that holds at `x`."""


class Subsampled(Protocol):
    """A finite sum that can be approximated by some of its terms.

    Offer it to let "auto" do most of its work on a sample of the terms.
    """

    def subsample(self, factor: int) -> Any:
        """Return the objective on one term in every `factor`, or None if those will not do."""


class Lipschitz(Protocol):
    """An objective whose gradient has a known Lipschitz constant.

    Offer it to use `steps.Short` and the method "sliding" without giving them the constant.
    """

    def lipschitz_constant(self) -> float:
        """Return L such that ``|gradient(x) - gradient(y)| <= L * |x - y|``."""


class LinearFunction(Protocol):
    """An objective of the form ``sum(C * x)``.

    Offer it so that a semidefinite program with sparse data is solved without forming its variable.
    """

    def linear_coefficients(self) -> Matrix:
        """Return C, as an array or a CSR matrix."""


@dataclass(frozen=True)
class PiecewiseForm:
    """The function of u that is the largest ``q @ (mix @ u - shift)`` over some weights q.

    The largest entry has ``lower = 0``, ``upper = 1`` and ``total = 1``, and the l1 norm has
    ``lower = -1`` and ``upper = 1``.

    Attributes
    ----------
    lower, upper : float or ndarray
        Finite bounds on the weights.
    total : float, optional
        What the weights must sum to, if anything.
    mix : ndarray or sparse matrix, optional
        One row for each weight; by default the identity.
    shift : ndarray, optional
        One entry for each weight; by default zero.
    """

    lower: float | Array
    upper: float | Array
    total: float | None = None
    mix: Matrix | None = None
    shift: Array | None = None


class PiecewiseLinear(Protocol):
    """An outer function that is a maximum of affine functions.

    Offer it so that a composite with an affine inner map is solved as a linear program, and any
    other needs no model of the function built from its subgradients.
    """

    def piecewise_form(self, size: int) -> PiecewiseForm:
        """Describe exactly this function, for vectors with `size` entries."""


class ElasticNet(Protocol):
    """A penalty of the form ``l1 * sum(|x|) + l2 * sum(|x|^2) / 2``.

    Offer it to let Newton and quasi-Newton steps take the penalty into their model.
    """

    def strengths(self) -> tuple[float, float]:
        """Return l1 and l2."""
