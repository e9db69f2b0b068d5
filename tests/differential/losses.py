"""Random objectives, each stated for condgrad, for CVXPY and in NumPy.

The last two take the well-scaled z and an intercept, and give the value in units of `scale`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import cvxpy as cp
import numpy as np
from scipy.special import expit, logsumexp

import condgrad as cg
from condgrad import inner, objectives, outer, problems
from tests.differential.regions import Region, box, draw_region, polyhedron, simplex, through

# The relative error that a few short sums and products can honestly make.
ROUNDING = 2e-14


@dataclass
class Loss:
    build: Callable  # (domain, penalty, constraints) -> condgrad's problem
    region: Region
    shape: tuple
    scale: float
    value: Callable
    model: Callable
    rounding: Callable  # how far rounding can move the value
    stretch: np.ndarray | float = 1.0  # the size of the data's columns, in units of z
    n_intercepts: int = 0
    intercept_unit: float = 1.0
    is_smooth: bool = True
    takes_penalty: bool = True


def smooth(objective):
    return lambda domain, **more: cg.Problem(objective(), domain, **more)


def regularised(risk, penalty):
    return outer.Regularised(penalty, risk) if penalty else risk


def blur(A, z, rest):
    """Return the rounding error of ``A @ z + rest``, at z or at a vertex."""
    return ROUNDING * (np.abs(A) @ np.maximum(np.abs(z), 1) + np.abs(rest))


def draw_shape(rng):
    side = rng.count(2, 4)
    return rng.pick((rng.count(2, 10),), (rng.count(2, 10),), (side, side), (side, rng.count(2, 4)))


def draw_data(rng, n_columns, n_rows=None, stretch=None):
    """Return a matrix in units of z, and the size of each column."""
    A = rng.numbers(n_rows or rng.count(8, 30), n_columns) + rng.pick(0, 0, 2)
    if rng.happens(0.2):
        A *= rng.random(A.shape) < 0.4
    if rng.happens(0.15, "constant-column"):
        A[:, 0] = rng.pick(0, 1)
    if rng.happens(0.15, "duplicate-column"):
        A[:, -1] = A[:, 0]
    stretch = stretch or rng.pick(1.0, 1.0, 10.0, rng.units(), rng.units(n_columns))
    stretch = np.full(n_columns, stretch)
    rng.notes.append(f"columns={stretch.min():.0e}..{stretch.max():.0e}")
    return A * stretch, stretch


def draw_targets(rng, A, stretch, region):
    if rng.happens(0.2, "exact-fit"):
        return A @ region.inside * rng.pick(1, 1, 1, 0)
    truth = rng.normal(size=A.shape[1]) / rng.pick(1, np.maximum(stretch, 1))
    return A @ truth + rng.pick(1e-3, 0.3, 1) * rng.standard_t(3, len(A))


def draw_labels(rng, scores, n_classes):
    """Return labels that follow the scores or not, with every class present."""
    labels = scores.argsort().argsort() * n_classes // len(scores)
    if rng.happens(0.25, "rare-class"):
        labels[:] = 0
        labels[:n_classes] = np.arange(n_classes)
    elif rng.happens(0.5):
        rng.shuffle(labels)
    return labels


def draw_weights(rng, n_rows, *labelings):
    """Return the weights to pass and those meant. Every label keeps a row that counts."""
    if not rng.happens(0.35, "weights"):
        return None, np.full(n_rows, 1 / n_rows)
    weights = rng.exponential(size=n_rows) * (rng.random(n_rows) > rng.pick(0, 0.3))
    for labels in (np.zeros(n_rows), *labelings):
        weights[np.unique(labels, return_index=True)[1]] += 0.1
    return weights * rng.units(), weights / weights.sum()


def tail_mean(level, chances):
    def value(u):
        order = np.argsort(-u)
        shares = np.minimum(np.cumsum(chances[order]) / (1 - level), 1)
        return np.diff(shares, prepend=0) @ u[order]

    def model(u):
        threshold = cp.Variable()
        return threshold + chances @ cp.pos(u - threshold) / (1 - level)

    return value, model


def worst(rng, size):
    return outer.Max, np.max, cp.max


def cvar(rng, size):
    level, (given, chances) = rng.pick(0, 0.5, 0.9, rng.random()), draw_weights(rng, size)
    return partial(outer.CVaR, level, weights=given), *tail_mean(level, chances)


def norm(rng, size):
    p = rng.named(1, 2, np.inf)
    return partial(outer.Norm, p), partial(np.linalg.norm, ord=p), partial(cp.norm, p=p)


def chi_square(rng, size):
    divergence = 10 ** rng.uniform(-2, 0.7)
    most = (1 + divergence) / size  # of sum(q^2)

    def value(u):
        # The worst q is affine in u on the k largest entries, for some k.
        drops, values = np.sort(u)[::-1] - u.max(), []
        for k in range(int(np.ceil(1 / most)), size + 1):
            centred = drops[:k] - drops[:k].mean()
            q = 1 / k + np.sqrt(most - 1 / k) * centred / (np.linalg.norm(centred) or 1)
            if q.min() >= -1e-14:
                values.append(q @ drops[:k])
        return u.max() + max(values)

    def model(u):
        threshold = cp.Variable()
        return threshold + np.sqrt(most) * cp.norm(cp.pos(u - threshold))

    return partial(outer.ChiSquare, divergence), value, model


def row_losses(name, y, width):
    """Return each row's loss as a function of the predictions, in NumPy and in CVXPY."""
    if name == "squared":
        return lambda p: (p - y) ** 2 / 2, lambda p: cp.square(p - y) / 2
    if name == "logistic":
        return lambda p: np.logaddexp(0, -y * p), lambda p: cp.logistic(cp.multiply(-y, p))

    def huber(p):
        size = np.abs(p - y)
        return np.where(size <= width, size**2 / 2, width * (size - width / 2))

    return huber, lambda p: cp.huber(p - y, width) / 2


def linear_model(rng, is_grouped=False):
    name, shape = rng.named("squared", "logistic", "huber"), (rng.count(2, 8),)
    # On a simplex, a group with constant features has a loss that only the intercept moves.
    is_constant = is_grouped and rng.happens(0.3, "constant-group")
    region = draw_region(rng, shape, favourite=simplex if is_constant else None)
    intercept = rng.happens(0.8 if is_constant else 0.5, "intercept")
    A, stretch = draw_data(rng, shape[0])
    n_groups = rng.count(2, 4) if is_grouped else 1
    groups = np.arange(len(A)) % n_groups
    if is_constant:
        A[groups == 0] = stretch
    y = draw_targets(rng, A, stretch, region) + intercept * rng.pick(0, 3, 1000)
    y += rng.pick(0, 0, 3) * groups
    unit = np.sqrt(rng.units())
    if name == "logistic":
        y, unit = 2.0 * draw_labels(rng, y, 2) - 1, 1.0
    given, weights = draw_weights(rng, len(A), groups, *[y] * (name == "logistic"))
    means = (groups == np.arange(n_groups)[:, None]) * weights
    means /= means.sum(axis=1, keepdims=True)
    data = rng.stored(A * unit / region.unit), y * unit
    options = {"sample_weight": given, "intercept": intercept}

    if is_grouped:
        risk, join, join_model = rng.named(worst, cvar, chi_square)(rng, n_groups)
        width = 1 / unit

        def build(domain, penalty, constraints):
            whole = regularised(risk(), penalty)
            return problems.worst_group(*data, groups, domain, name, risk=whole, **options)
    else:
        join, join_model, width = np.sum, cp.sum, rng.pick(0.1, 1)
        kind = {
            "squared": objectives.LeastSquares,
            "logistic": objectives.Logistic,
            "huber": partial(objectives.Huber, width=width * unit),
        }[name]
        build = smooth(partial(kind, *data, **options))
    losses, losses_model = row_losses(name, y, width)

    def rounding(z, b):
        p, error = A @ z + b, blur(A, z, np.abs(b) + np.abs(y))
        return (means @ (np.maximum(losses(p + error), losses(p - error)) - losses(p))).max()

    return Loss(
        build,
        region,
        shape,
        unit**2,
        lambda z, b: join(means @ losses(A @ z + b)),
        lambda z, b: join_model(means @ losses_model(A @ z + b)),
        rounding,
        stretch,
        n_intercepts=int(intercept),
        intercept_unit=unit,
        is_smooth=not is_grouped,
    )


def worst_group(rng):
    return linear_model(rng, is_grouped=True)


def multinomial(rng):
    k, d = shape = rng.pick((3, 3), (3, 4), (4, 4), (4, 2), (6, 3), (8, 2))
    # A box away from zero forces large margins, which the intercepts must then undo.
    is_steep = rng.happens(0.3, "steep")
    region = draw_region(rng, shape, favourite=box if is_steep else None)
    intercept = rng.happens(0.7, "intercept")
    A, stretch = draw_data(rng, d, stretch=10 ** rng.uniform(3, 6) if is_steep else None)
    y = draw_labels(rng, A @ rng.normal(size=d), k)
    given, weights = draw_weights(rng, len(A), y)
    X, hot = rng.stored(A / region.unit[:d]), np.eye(k)[y]

    def value(z, b):
        scores = A @ z.reshape(shape).T + b
        return weights @ logsumexp(scores - scores[hot == 1][:, None], axis=1)

    def model(z, b):
        scores = A @ z.reshape(shape, order="C").T
        if intercept:
            scores += np.ones((len(A), 1)) @ b.reshape((1, k), order="C")
        return weights @ (cp.log_sum_exp(scores, axis=1) - cp.sum(cp.multiply(hot, scores), axis=1))

    return Loss(
        smooth(partial(objectives.Multinomial, X, y, sample_weight=given, intercept=intercept)),
        region,
        shape,
        1.0,
        value,
        model,
        lambda z, b: weights @ blur(A, np.ones(d), np.abs(b).max() + 1),
        np.tile(stretch, k),
        n_intercepts=k * intercept,
    )


def quadratic(rng):
    shape, scale = draw_shape(rng), rng.units()
    region = draw_region(rng, shape)
    unit = region.unit
    A, stretch = draw_data(rng, unit.size, rng.count(1, 2 * unit.size))
    y = draw_targets(rng, A, stretch, region)
    c, constant = rng.pick(0, 0, 1) * rng.numbers(unit.size), rng.pick(0, y @ y / 2)
    Q = rng.stored(scale * (A / unit).T @ (A / unit))
    slope = c - A.T @ y
    given = (scale * slope / unit).reshape(shape)
    return Loss(
        smooth(partial(objectives.Quadratic, Q, given, constant=scale * constant)),
        region,
        shape,
        scale,
        lambda z, b: np.sum((A @ z) ** 2) / 2 + slope @ z + constant,
        lambda z, b: cp.sum_squares(A @ z) / 2 + slope @ z + constant,
        lambda z, b: blur(np.abs(A).T @ np.abs(A) @ np.abs(z) + np.abs(slope), z, constant),
        stretch,
    )


def linear(rng):
    shape, scale = draw_shape(rng), rng.units()
    region = draw_region(rng, shape)
    c = rng.numbers(region.unit.size) * rng.pick(1, 1, rng.units(region.unit.size))
    C = (scale * c / region.unit).reshape(shape)
    return Loss(
        smooth(partial(objectives.Linear, rng.stored(C) if C.ndim == 2 else C)),
        region,
        shape,
        scale,
        lambda z, b: c @ z,
        lambda z, b: c @ z,
        lambda z, b: blur(c, z, 0),
    )


def function(rng):
    """Return a user's own function: a sum of softplus terms, tilted."""
    shape, scale = draw_shape(rng), rng.units()
    region = draw_region(rng, shape)
    A, stretch = draw_data(rng, region.unit.size)
    y, tilt = draw_targets(rng, A, stretch, region), rng.pick(0, 0.5)

    def value(z, b=0):
        return np.sum(np.logaddexp(0, A @ z - y) - tilt * (A @ z - y))

    def fun(x):
        return scale * value(x.ravel() / region.unit)

    def grad(x):
        slopes = expit(A @ (x.ravel() / region.unit) - y) - tilt
        return (scale * slopes @ A / region.unit).reshape(shape)

    return Loss(
        smooth(partial(objectives.Function, fun, grad, shape=shape, convex=True)),
        region,
        shape,
        scale,
        value,
        lambda z, b: cp.sum(cp.logistic(A @ z - y) - tilt * (A @ z - y)),
        lambda z, b: blur(A, z, y).sum(),
        stretch,
    )


def composite(rng):
    shape, scale = draw_shape(rng), rng.units()
    region = draw_region(rng, shape)
    A, stretch = draw_data(rng, region.unit.size)
    if rng.happens(0.15, "uneven-rows"):
        A *= np.sqrt(rng.units((len(A), 1)))
    y = draw_targets(rng, A, stretch, region)
    risk, join, join_model = rng.named(norm, norm, worst, cvar)(rng, len(A))
    given = rng.stored(scale * A / region.unit)

    def build(domain, penalty, constraints):
        affine = inner.Affine(given, -scale * y, shape=shape)
        return cg.Problem(objectives.Composite(regularised(risk(), penalty), affine), domain)

    return Loss(
        build,
        region,
        shape,
        scale,
        lambda z, b: join(A @ z - y),
        lambda z, b: join_model(A @ z - y),
        lambda z, b: join(blur(A, z, y)),
        stretch,
        is_smooth=False,
    )


def portfolio(rng):
    n, scale, level = rng.count(2, 8), rng.units(), rng.pick(0, 0.5, 0.8, 0.95)
    returns = rng.standard_t(3, (rng.count(10, 40), n)) + rng.uniform(0, 0.5, n)
    if rng.happens(0.15, "riskless"):
        returns[:, 0] = rng.pick(0, 0.1)
    if rng.happens(0.15, "duplicate-column"):
        returns[:, -1] = returns[:, 0]
    weights, chances = draw_weights(rng, len(returns))
    low = -rng.random() if rng.happens(0.4, "short") else 0.0
    high = rng.uniform(1.1 / n, 1) if rng.happens(0.5, "caps") else 1.0
    means, best = chances @ returns, np.full(n, low)
    for asset in np.argsort(-means):
        best[asset] += min(high - low, max(1 - best.sum(), 0))
    share = rng.named("any-return", "some-return", "top-return")
    inside, floor, least = np.full(n, 1 / n), (), None
    if share != "any-return":
        inside = best if share == "top-return" else 0.2 * inside + 0.8 * best
        target = means @ (best if share == "top-return" else (0.5 / n + 0.5 * best))
        floor, least = (-means[None], [-target]), scale * target
    sums = through(np.ones((1, n)), inside)
    region = polyhedron(lambda: None, 1, inside, low, high, *floor, equalities=sums)
    given, (join, join_model) = rng.stored(scale * returns), tail_mean(level, chances)
    options = {"lower": low, "upper": high, "min_return": least, "sample_weight": weights}
    return Loss(
        lambda *_, **__: problems.cvar_portfolio(given, level, **options),
        region,
        (n,),
        scale,
        lambda z, b: join(-returns @ z),
        lambda z, b: join_model(-returns @ z),
        lambda z, b: blur(returns, z, 0).max(),
        is_smooth=False,
        takes_penalty=False,
    )


def draw_loss(rng):
    kinds = [linear_model] * 5 + [linear, worst_group, composite, multinomial] * 2
    return rng.named(*kinds, quadratic, function, portfolio)(rng)
