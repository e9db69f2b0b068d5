"""Train a small network by Adam and by Frank-Wolfe steps, and then prune it.

A Frank-Wolfe step adds a vertex of the set to the weights. The vertices of a k-sparse polytope have
few nonzero entries, so the trained weights lose little when the small ones are set to zero. Those
of a nuclear ball have rank one, which does the same for the small singular values.

It needs ``pip install "condgrad[torch]"``. It runs on scikit-learn's digits, or with
``--fashion-mnist FOLDER`` on the four files of Fashion-MNIST.
"""

import argparse
import copy
import gzip
from pathlib import Path

import numpy as np
import torch
from sklearn.datasets import load_digits

from condgrad import sets
from condgrad.torch import FrankWolfe

SHARES = 0.0, 0.5, 0.7, 0.8, 0.9, 0.95


def digits():
    """Return the training images with their labels, and the held-out ones."""
    images, labels = load_digits(return_X_y=True)
    images, labels = torch.tensor(images / 16, dtype=torch.float32), torch.tensor(labels)
    is_held_out = torch.arange(len(labels)) % 4 == 0
    return [(images[rows], labels[rows]) for rows in (~is_held_out, is_held_out)]


def fashion_mnist(folder):
    """Return the same for the 60,000 and the 10,000 images of Fashion-MNIST."""

    def read(name, header):
        content = gzip.decompress((Path(folder) / f"{name}-ubyte.gz").read_bytes())
        return torch.tensor(np.frombuffer(content, np.uint8, offset=header))

    return [
        (read(f"{part}-images-idx3", 16).view(-1, 784) / 255, read(f"{part}-labels-idx1", 8).long())
        for part in ("train", "t10k")
    ]


def adam(network):
    """Return Adam with its defaults."""
    return torch.optim.Adam(network.parameters())


def k_sparse(network):
    """Return an optimiser whose vertices have 1% of a layer's weights. The biases are free."""
    groups = [{"params": [network[0].bias, network[2].bias]}]
    for weight in network[0].weight, network[2].weight:
        groups.append(
            {"params": [weight], "domain": sets.KSparsePolytope(10, weight.numel() // 100)}
        )
    return FrankWolfe(groups, domain=None)


def nuclear(network):
    """Return an optimiser that builds the hidden layer from matrices of rank one."""
    hidden, *others = network.parameters()
    groups = [{"params": [hidden], "domain": sets.NuclearBall(100)}, {"params": others}]
    return FrankWolfe(groups, domain=sets.L2Ball(20))


def train(make_optimizer, data, epochs, seed=0):
    """Return a network with 128 hidden units, trained on batches of 128, and its optimiser."""
    images, labels = data
    torch.manual_seed(seed)
    network = torch.nn.Sequential(
        torch.nn.Linear(images.shape[1], 128), torch.nn.ReLU(), torch.nn.Linear(128, 10)
    )
    optimizer = make_optimizer(network)
    for _ in range(epochs):
        for batch in torch.randperm(len(labels)).split(128):

            def closure(inputs=images[batch], targets=labels[batch]):
                optimizer.zero_grad()
                loss = torch.nn.functional.cross_entropy(network(inputs), targets)
                loss.backward()
                return loss

            optimizer.step(closure)
    return network, optimizer


@torch.no_grad()
def accuracy(network, data):
    """Return the percentage of the images that are given the right label."""
    images, labels = data
    return 100 * (network(images).argmax(dim=1) == labels).float().mean().item()


@torch.no_grad()
def without_small_weights(network, share):
    """Return a copy in which that share of each layer's weights is zero."""
    network = copy.deepcopy(network)
    for weight in network[0].weight, network[2].weight:
        weight.view(-1)[weight.abs().flatten().argsort()[: round(share * weight.numel())]] = 0
    return network


@torch.no_grad()
def without_small_singular_values(network, share):
    """Return a copy whose hidden layer has lost that share of its rank."""
    network = copy.deepcopy(network)
    left, values, right = torch.linalg.svd(network[0].weight, full_matrices=False)
    rank = round((1 - share) * len(values))
    network[0].weight.copy_(left[:, :rank] * values[:rank] @ right[:rank])
    return network


PRUNINGS = {"weights": without_small_weights, "rank": without_small_singular_values}


def plot(curves, path):
    """Draw the accuracy against the share that is pruned."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.5), layout="constrained")
    for axes, (what, by_name) in zip(
        figure.subplots(1, 2, sharey=True), curves.items(), strict=True
    ):
        for name, curve in by_name.items():
            axes.plot(100 * np.array(SHARES), curve, marker="o", label=name)
        axes.set(xlabel=f"% of the {what} pruned", ylabel="held-out accuracy, %")
    axes.legend()
    figure.savefig(path)


def main(argv=None):
    """Print and return the held-out accuracy after each kind of pruning."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--fashion-mnist", metavar="FOLDER", help="use these images")
    parser.add_argument("--epochs", type=int, help="by default 40, or 5 on Fashion-MNIST")
    parser.add_argument("--plot", metavar="FILE", help="save a figure")
    arguments = parser.parse_args(argv)
    folder = arguments.fashion_mnist
    training, held_out = fashion_mnist(folder) if folder else digits()
    epochs = arguments.epochs or (5 if folder else 40)
    optimizers = {"Adam": adam, "k-sparse": k_sparse, "nuclear": nuclear}
    networks = {name: train(make, training, epochs)[0] for name, make in optimizers.items()}
    curves = {what: {} for what in PRUNINGS}
    for what, prune in PRUNINGS.items():
        print(f"{what + ' pruned':<16}" + "".join(f"{share:7.0%}" for share in SHARES))
        for name, network in networks.items():
            curves[what][name] = [accuracy(prune(network, share), held_out) for share in SHARES]
            print(f"  {name:<14}" + "".join(f"{found:7.1f}" for found in curves[what][name]))
    if arguments.plot:
        plot(curves, arguments.plot)
    return curves


if __name__ == "__main__":
    main()
