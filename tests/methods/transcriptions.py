"""The papers' formulas written out plainly, for logistic regression on the l1 ball."""

import numpy as np

from condgrad._core.oracle import Oracle
from tests.reference import LABELS, X, problem

N, D, BATCH, RADIUS = 60, 9, 7, 1.5
PROBLEM = problem("logistic", "l1")


def randomness(seed):
    """Return an oracle that is used only for the draws that a run with this seed makes."""
    return Oracle(PROBLEM, PROBLEM.objective, np.random.default_rng(seed).spawn(2)[0])


def f(x):
    return np.mean(np.log1p(np.exp(-LABELS * (X @ x))))


def grad(x, rows=range(N)):
    return np.mean([-LABELS[i] * X[i] / (1 + np.exp(LABELS[i] * X[i] @ x)) for i in rows], axis=0)


def lmo(g):
    j = np.argmax(np.abs(g))
    return -RADIUS * np.sign(g[j]) * np.eye(D)[j]


class Estimate:
    """Called with the iterates so far; `weight` replaces the paper's momentum."""

    def __init__(self, name, seed):
        self.update, self.random = getattr(self, name.replace("-", "_")), randomness(seed)
        self.m = np.zeros(D)

    def __call__(self, xs, weight=None):
        self.t, self.weight = len(xs) - 1, weight
        self.m = self.update(xs[-1], xs[max(len(xs) - 2, 0)])
        return self.m

    def batch(self, size=BATCH):
        return self.random.draw(size)

    def exact(self, x, before):
        return grad(x)

    def sfw(self, x, before):
        return grad(x, self.batch())

    def sfw_growing(self, x, before):
        return grad(x, self.batch(BATCH * (self.t + 1) ** 2))

    def median(self, x, before):
        return np.median([grad(x, self.batch()) for _ in range(5)], axis=0)

    def heavy_ball(self, x, before):
        rho = self.weight or min(4 / (self.t + 8) ** (2 / 3), 1)
        return (1 - rho) * self.m + rho * grad(x, self.batch())

    def one_sample(self, x, before):
        rows = self.batch()
        rho = 1 if self.t == 0 else self.weight or 1 / self.t
        return (1 - rho) * (self.m + grad(x, rows) - grad(before, rows)) + rho * grad(x, rows)

    def recursion(self, x, before):
        rows = self.batch()
        return self.m + grad(x, rows) - grad(before, rows)

    def spider(self, x, before):
        return grad(x) if self.t % (N // BATCH) == 0 else self.recursion(x, before)

    def spider_on_batches(self, x, before):
        return grad(x, self.batch(20)) if self.t % 4 == 0 else self.recursion(x, before)

    def sarah(self, x, before):
        if self.t == 0 or self.t == self.next_heads:  # the wait for a coin's heads is geometric
            self.next_heads = self.t + self.random.rng.geometric(2 * BATCH / (N + 2 * BATCH))
            return grad(x)
        return self.recursion(x, before)

    def anchored(self, x):
        rows = self.batch()
        return grad(x, rows) - grad(self.w, rows) + grad(self.w)

    def svrg(self, x, before):
        if self.t % (N // BATCH) == 0:
            self.w = x
            return grad(x)
        return self.anchored(x)

    def l_svrg(self, x, before):
        if self.t == 0 or self.random.rng.random() < BATCH / N:
            self.w = before
        return grad(x) if self.t == 0 else self.anchored(x)

    def saga(self, x, before):
        if self.t == 0:
            self.y = np.array([grad(x, [i]) for i in range(N)])
            return grad(x)
        rows = self.batch()
        m = grad(x, rows) - self.y[rows].mean(axis=0) + self.y.mean(axis=0)
        self.y[rows] = [grad(x, [i]) for i in rows]
        return m

    def sag(self, x, before):
        if self.t == 0:
            self.y = np.zeros((N, D))
        rows = self.batch()
        self.y[rows] = [grad(x, [i]) for i in rows]
        return self.y.mean(axis=0)

    def coordinate(self):
        return np.eye(D)[self.random.rng.integers(D)]

    def sega(self, x, before):
        if self.t == 0:
            self.h = grad(x)
            return self.h
        news = self.coordinate() * (grad(x) - self.h)
        m, self.h = D * news + self.h, self.h + news
        return m

    def jaguar(self, x, before):
        return grad(x) if self.t == 0 else self.m + self.coordinate() * (grad(before) - self.m)

    def zoja(self, x, before):
        quotients = np.array([(f(before + 1e-6 * e) - f(before)) / 1e-6 for e in np.eye(D)])
        return quotients if self.t == 0 else self.m + self.coordinate() * (quotients - self.m)


def plain(name, decay, n_steps, seed, weight=lambda t: None):
    estimate, xs = Estimate(name, seed), [np.zeros(D)]
    for t in range(n_steps):
        xs.append(xs[-1] + decay(t) * (lmo(estimate(xs, weight(t))) - xs[-1]))
    return xs


def align(d, other):
    return d @ other / (np.linalg.norm(d) * np.linalg.norm(other)) if other.any() else -1


def boost(m, x):
    psi, total = np.zeros(D), 0
    while True:
        r = -m - psi
        u = lmo(-r) - x
        shrinks = psi.any() and r @ -psi / np.linalg.norm(psi) > r @ u
        u = -psi / np.linalg.norm(psi) if shrinks else u
        if not u.any():
            break
        weight = r @ u / (u @ u)
        if align(-m, psi + weight * u) - align(-m, psi) < 1e-4:
            break
        total = total * (1 - weight / np.linalg.norm(psi)) if shrinks else total + weight
        psi = psi + weight * u
    return psi / total if total else psi


def boosted(name, decay, n_steps, seed, weight=lambda t: None):
    estimate, xs = Estimate(name, seed), [np.zeros(D)]
    metric = X if name == "sag" else np.eye(D)
    for t in range(n_steps):
        x, m, eta = xs[-1], estimate(xs, weight(t)), min(decay(t), 1)
        d, s = boost(m, x), lmo(m)
        lengths = np.linalg.norm(metric @ (s - x)), np.linalg.norm(metric @ d)
        gamma = min(eta * lengths[0] / lengths[1], 1) if d.any() else 1
        xs.append(x + gamma * d if gamma < 1 else x + eta * (s - x))
    return xs


def alfcg(variant, rho, beta, strength, n_steps, seed):
    name = {"": "exact", "-fs": "spider", "-mvr1": "heavy-ball", "-mvr2": "one-sample"}[variant]
    estimate, xs, terms, alpha = Estimate(name, seed), [np.zeros(D)], [], 1
    for _ in range(n_steps):
        noisy = [beta + term for term in terms]
        lipschitz = rho * (1 + sum(terms)) ** 0.5
        if variant == "-mvr1":
            alpha = (1 + sum(noisy)) ** -0.5
            lipschitz *= alpha**-0.5
        if variant == "-mvr2":
            alpha = min(alpha, ((1 + max(noisy, default=0)) / (1 + sum(noisy))) ** (2 / 3))
            lipschitz *= alpha**-0.25
        x, g = xs[-1], estimate(xs, alpha)
        v = lmo(g) * (np.abs(g).max() > strength)
        descent = strength * (np.abs(x).sum() - np.abs(v).sum()) - g @ (v - x)
        eta = min(descent / (lipschitz * (v - x) @ (v - x)), 1) if descent > 0 else 0
        xs.append(x + eta * (v - x))
        terms.append(lipschitz**2 * np.sum((xs[-1] - x) ** 2))
    return xs
