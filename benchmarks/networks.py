"""PyTorch and JAX: the cost of the wrappers, and the optimiser beside Adam."""

import time
from functools import partial

import jax
import numpy as np
import torch

import condgrad as cg
import condgrad.jax
import condgrad.torch
from benchmarks.datasets import FASHION_MNIST
from examples import pruned_network as example

EPOCHS = 5
OTHER_METHODS = "one-sample", "alfcg-mvr1", "alfcg-mvr2", "boosted-heavy-ball"


def microseconds(*calls, turns=15, length=100):
    """Time the calls in turns, and return the median processor time of each."""
    times = np.empty((turns, len(calls)))
    for turn, at in np.ndindex(times.shape):
        began = time.process_time()
        for _ in range(length):
            calls[at]()
        times[turn, at] = (time.process_time() - began) / length
    return 1e6 * np.median(times, axis=0)


def _in_torch(rows, x):
    """Return a logistic objective, and its gradient at x as one would take it without condgrad."""
    rows, leaf = torch.tensor(rows), torch.tensor(x, requires_grad=True)

    def loss(w):
        return torch.nn.functional.softplus(-(rows @ w)).mean()

    objective = cg.torch.objective(loss, shape=len(x), convex=True)
    return objective, lambda: torch.autograd.grad(loss(leaf), leaf)


def _in_jax(rows, x):
    rows, point = jax.numpy.asarray(rows), jax.numpy.asarray(x)

    def loss(w):
        return jax.nn.softplus(-(rows @ w)).mean()

    objective, bare = cg.jax.objective(loss, shape=len(x), convex=True), jax.jit(jax.grad(loss))
    return objective, lambda: bare(point).block_until_ready()


def wrappers(bench):
    """A logistic loss in each framework: its optimum, and what the wrapper adds to a gradient."""
    torch.set_num_threads(bench.threads)
    rng, ball = np.random.default_rng(0), cg.sets.L1Ball(5)
    X = rng.standard_normal((500, 50))
    y = np.sign(X[:, :5].sum(axis=1) + rng.standard_normal(len(X)))
    best = cg.solve(cg.Problem(cg.objectives.Logistic(X, y), ball), tol=1e-11)
    print(f"  {'built in':<16}{best.fun:.10f}, gap {best.gap:.0e}")
    for name, make in {"torch": _in_torch, "jax": _in_jax}.items():
        for dtype in "float64", "float32":
            with jax.enable_x64(dtype == "float64"):
                objective, bare = make((X * y[:, None]).astype(dtype), best.x.astype(dtype))
                found = cg.solve(cg.Problem(objective, ball))
                ours, theirs = microseconds(partial(objective.gradient, best.x), bare)
            print(
                f"  {name + ' ' + dtype:<16}{found.fun:.10f}, gap {found.gap:.0e}, {found.status}, "
                f"bound {'holds' if found.bound <= best.fun else 'FAILS'}; "
                f"a gradient takes {theirs:.0f} us, and {ours - theirs:+.0f} us wrapped"
            )


def _in_l2_balls(network, method="heavy-ball"):
    return cg.torch.FrankWolfe(network.parameters(), cg.sets.L2Ball(20), method=method)


def networks(bench):
    """A 784-128-10 network on Fashion-MNIST: held-out accuracy after 5 epochs, and once pruned."""
    torch.set_num_threads(bench.threads)
    training, held_out = example.fashion_mnist(FASHION_MNIST)
    optimizers = []
    for name, make, n_seeds in (
        ("Adam", example.adam, bench.repeats),
        ("heavy-ball", _in_l2_balls, bench.repeats),
        ("k-sparse", example.k_sparse, 1),
        ("nuclear", example.nuclear, 1),
    ):
        runs = [example.train(make, training, EPOCHS, seed) for seed in range(n_seeds)]
        optimizers.append(runs[0][1])
        whole = [example.accuracy(network, held_out) for network, _ in runs]
        pruned = [
            np.median([example.accuracy(prune(network, 0.9), held_out) for network, _ in runs])
            for prune in example.PRUNINGS.values()
        ]
        print(
            f"  {name:<12}{np.median(whole):.1f}% ({min(whole):.1f} to {max(whole):.1f} over "
            f"{n_seeds} seed(s)); without 90% of the weights {pruned[0]:.1f}%, "
            f"of the hidden layer's rank {pruned[1]:.1f}%"
        )
    adam, ours = microseconds(*(optimizer.step for optimizer in optimizers[:2]))
    print(f"  a step: Adam {adam:.0f} us, heavy-ball {ours:.0f} us, {ours / adam:.2f}x")


def network_methods(bench):
    """The optimiser's other methods on the same network, with their defaults."""
    torch.set_num_threads(bench.threads)
    training, held_out = example.fashion_mnist(FASHION_MNIST)
    for method in OTHER_METHODS:
        began = time.process_time()
        network, _ = example.train(partial(_in_l2_balls, method=method), training, EPOCHS)
        seconds = time.process_time() - began
        print(f"  {method:<20}{example.accuracy(network, held_out):.1f}%  {seconds:5.1f} s")
