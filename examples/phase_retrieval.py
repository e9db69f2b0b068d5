"""Recover a complex signal from the sizes of its measurements, whose phases are lost.

A measurement ``|a @ x|^2`` is quadratic in the signal x, but linear in the Hermitian matrix
``X = outer(x, conj(x))``. With a few times more measurements than x has entries, the semidefinite
matrix of least trace that fits them all is that one.

Candes, Strohmer and Voroninski (2013), "PhaseLift: exact and stable signal recovery from magnitude
measurements via convex programming".
"""

import argparse

import numpy as np

import condgrad as cg


def recover(probes, intensities):
    """Return the result, and the signal up to a common phase."""
    count, size = probes.shape
    rows = (probes[:, :, None] * probes[:, None].conj()).reshape(count, -1)
    # The mean intensity estimates the signal's energy, which is the trace.
    problem = cg.Problem(
        cg.objectives.Linear(np.eye(size)),
        cg.sets.Spectrahedron(3 * intensities.mean(), at_most=True),
        constraints=cg.constraints.Linear(rows, equals=intensities),
    )
    result = cg.solve(problem, tol=1e-6)
    values, vectors = np.linalg.eigh(result.x)
    return result, vectors[:, -1] * np.sqrt(values[-1])


def plot(signal, found, path):
    """Draw both parts of the signal, with what was recovered."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4), layout="constrained")
    for axes, part in zip(figure.subplots(2, sharex=True), ("real", "imag"), strict=True):
        axes.plot(getattr(signal, part), label="signal")
        axes.plot(getattr(found, part), "o", markersize=4, label="recovered")
        axes.set_ylabel("real part" if part == "real" else "imaginary part")
    axes.set_xlabel("entry")
    axes.legend()
    figure.savefig(path)


def main(argv=None):
    """Measure a chirp with random probes, and recover it."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--size", type=int, default=32, help="the length of the signal")
    parser.add_argument("--plot", metavar="FILE", help="draw the recovered signal")
    options = parser.parse_args(argv)

    time = np.linspace(-1, 1, options.size)
    signal = np.exp(-2 * time**2 + 8j * time**2 + 3j * time)
    shape = 6 * options.size, options.size
    rng = np.random.default_rng(0)
    probes = (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)
    result, found = recover(probes, np.abs(probes @ signal) ** 2)

    found *= np.exp(1j * np.angle(np.vdot(found, signal)))
    error = np.linalg.norm(found - signal) / np.linalg.norm(signal)
    print(result)
    print(f"{len(probes)} intensities gave the signal with a relative error of {error:.1e}")
    if options.plot:
        plot(signal, found, options.plot)


if __name__ == "__main__":
    main()
