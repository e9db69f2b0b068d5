"""Full passes: against a plain read of the data, on two threads, and on a Dask cluster."""

import statistics
import time

import dask.array as da
import numba
import numpy as np
import psutil
from scipy import sparse
from threadpoolctl import threadpool_limits

import condgrad as cg
from benchmarks.harness import timed
from condgrad._support import threads
from condgrad.dask import local_cluster


@numba.njit(fastmath=True)
def read(flat):
    total = 0.0
    for value in flat:
        total += value
    return total


def passes(bench):
    """One value and gradient of the logistic loss."""
    rng = np.random.default_rng(0)

    def fused(X, n_threads):
        model, x = (
            cg.objectives.Logistic(X, rng.random(X.shape[0]) < 0.5),
            rng.random(X.shape[1]) / 99,
        )

        def run():
            with threadpool_limits(n_threads), threads.in_charge():
                began = time.perf_counter()
                at = model.evaluation_at(x)
                assert at.value + at.gradient[0]
                return time.perf_counter() - began

        return run

    def medians(*runs):
        return map(
            statistics.median,
            zip(*([run() for run in runs] for _ in range(3 * bench.repeats)), strict=True),
        )

    for width in (100, 1000):
        X = rng.standard_normal((250_000_000 // width, width))
        plain, ours = medians(lambda X=X: timed(lambda: read(X.ravel()))[0], fused(X, 1))
        print(f"  dense, 2 GB, {width} columns: {ours:.3f} s, {ours / plain:.2f}x a plain read")
    X = sparse.random_array((1_000_000, 50_000), density=1e-3, format="csr", rng=rng)
    one, two = medians(fused(X, 1), fused(X, 2))
    print(f"  sparse, 50 million entries: {one:.3f} s, and {one / two:.2f}x faster on two threads")


def traffic():
    """Return the bytes that the loopback interface has carried, on Linux."""
    return psutil.net_io_counters(pernic=True)["lo"].bytes_sent


def cluster(bench):
    """l1-constrained logistic regression on 2 million x 200 dense rows, in 16 chunks."""
    rows = da.random.default_rng(0).standard_normal((2_000_000, 200), chunks=(125_000, 200))
    labels = rows[:, :10].sum(axis=1) + rows[:, 10] * rows[:, 11] > 0
    seconds = {}
    for n_workers in (1, 2):
        # Even one worker has room for all rows; spilling to disk would inflate the speed-up.
        with local_cluster(n_workers, memory_limit="10GB"):
            problem = cg.Problem(cg.objectives.Logistic(rows, labels), cg.sets.L1Ball(5))
            cg.solve(problem)
            result = cg.solve(problem)
            x, before = result.x, traffic()
            a_pass = statistics.median(
                timed(lambda p=problem, x=x: p.objective.value(x))[0] for _ in range(9)
            )
            sent = (traffic() - before) / 9
            tiny = cg.objectives.Logistic(rows[::10_000].persist(), labels[::10_000].persist())
            latency = statistics.median(timed(lambda t=tiny, x=x: t.value(x))[0] for _ in range(9))
        seconds[n_workers] = result.seconds
        print(
            f"  {n_workers} worker(s): {result.status} in {result.seconds:.1f} s and"
            f" {result.n_iter} steps; a pass takes {a_pass:.2f} s, {latency:.2f} s of it"
            f" scheduling, and sends {sent / 1e3:.0f} kB"
        )
    print(f"  speed-up {seconds[1] / seconds[2]:.2f}x")
    # Each of 100 workers gets the 8 chunks that each of two has here.
    # The one scheduler does not scale.
    estimate = a_pass - latency + 50 * latency
    print(
        f"  estimate, not measured: 100 workers on 50x the rows take {estimate:.1f} s a pass"
        f" and send {50 * sent / 1e6:.1f} MB, {50 * a_pass / estimate:.0f}x the rows a second"
    )
