"""On a real cluster of two worker processes, on the loopback address."""

import os
import signal
import tracemalloc
from functools import partial

import dask
import dask.array as da
import numpy as np
import pandas as pd
import psutil
import pytest
from scipy import sparse

import condgrad as cg
from condgrad import objectives, sets
from condgrad.dask import local_cluster, read_parquet
from condgrad.models import _pipeline
from condgrad.objectives import _distributed
from tests.reference import CLASSES, LABELS, TARGETS, X, problem

pytestmark = [
    pytest.mark.xdist_group("dask"),
    pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning"),
    pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning"),
]


@pytest.fixture(scope="module")
def client():
    with local_cluster(2, memory_limit="700MB") as client:
        yield client


def test_everything_listens_on_loopback(client):
    family = [psutil.Process(), *psutil.Process().children(recursive=True)]
    sockets = [
        each for process in family for each in process.net_connections() if each.status == "LISTEN"
    ]
    assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}


@pytest.mark.parametrize(
    ("loss", "y"),
    [
        (objectives.Logistic, np.where(LABELS > 0, "yes", "no")),
        (objectives.LeastSquares, TARGETS + 90),
        (objectives.Multinomial, CLASSES),
        (partial(objectives.Huber, width=0.2), TARGETS + 90),
    ],
)
@pytest.mark.parametrize(
    ("is_sparse", "intercept", "domain"),
    [(False, True, sets.L1Ball(2)), (True, False, sets.L2Ball(0.3))],
)
def test_the_result_equals_that_of_one_process(client, loss, y, is_sparse, intercept, domain):
    order = np.argsort(y, kind="stable")  # so that shards lack classes
    rows, y, weights = X[order], y[order], np.linspace(0, 2, 60)
    chunked = da.from_array(rows, (25, 9 if is_sparse else 4))
    chunked = chunked.map_blocks(sparse.csr_matrix) if is_sparse else chunked
    options = {"sample_weight": weights, "intercept": intercept}
    there = cg.solve(cg.Problem(loss(chunked, da.from_array(y, 17), **options), domain))
    here = cg.solve(cg.Problem(loss(rows, y, **options), domain))
    assert there.success
    assert there.fun == pytest.approx(here.fun, rel=1e-6, abs=1e-6)
    assert there.intercept == pytest.approx(here.intercept, abs=1e-3)


@pytest.mark.parametrize("loss", [objectives.LeastSquares, objectives.Logistic])
def test_a_column_that_is_constant_in_one_shard(loss):
    rows, y = np.column_stack([X, np.arange(60) < 30]), LABELS * np.where(X[:, 0] > 1, -1, 1)
    with dask.config.set(scheduler="synchronous"):
        there, here = (
            cg.solve(cg.Problem(loss(each, y, intercept=True), sets.L1Ball(50)))
            for each in (da.from_array(rows, (30, -1)), rows)
        )
    assert (there.success, there.fun) == (True, pytest.approx(here.fun))


def test_a_support_too_large_to_send(client, monkeypatch, rng):
    monkeypatch.setattr(_distributed, "_LARGEST_BLOCK", 200)
    wide = rng.standard_normal((900, 230))
    task = cg.Problem(
        objectives.LeastSquares(da.from_array(wide, (450, -1)), wide[:, 0]), sets.Box(-0.5, 0.5)
    )
    alone = cg.Problem(objectives.LeastSquares(wide, wide[:, 0]), task.domain)
    assert cg.solve(task, tol=1e-4).fun == pytest.approx(cg.solve(alone).fun, abs=1e-4)


def generated(n_rows):
    rows = da.random.default_rng(0).standard_normal((n_rows, 50), chunks=(50_000, 50))
    return cg.Problem(objectives.Logistic(rows, rows[:, 0] + rows[:, 1] ** 2 > 1), sets.L1Ball(1))


def test_data_beyond_the_workers_memory_never_reaches_the_client(client):
    tracemalloc.start()
    result = cg.solve(
        generated(3_600_000), tol=1e-4
    )  # 1.4 GB, and 0.7 for each worker with its code
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success
    assert peak < 50e6
    assert (
        sum(
            client.run(
                lambda dask_worker: dask_worker.data.cumulative_metrics["disk-write", "bytes"]
            ).values()
        )
        > 5e8
    )


def test_a_worker_is_killed_mid_run(client):
    task = generated(200_000)
    victim = next(iter(client.run(os.getpid).values()))
    broken = cg.solve(
        task, callback=lambda at: os.kill(victim, signal.SIGKILL) if at.n_iter == 1 else None
    )
    client.wait_for_workers(2)
    np.testing.assert_array_equal(broken.x, cg.solve(task).x)


def test_compare_over_a_client(client):
    options = {"seeds": 2, "max_epochs": 3}
    tables = [
        cg.compare(problem("logistic", "l1"), ["fw", "svrg"], client=c, **options).summary()
        for c in (client, None)
    ]
    np.testing.assert_array_equal(*(table["fun"] for table in tables))


def test_bad_rows_are_named(client):
    spoiled = X.copy()
    spoiled[31, 2] = np.nan
    with pytest.raises(ValueError, match=r"rows from 30 on, X contains NaN at index \(1, 2\)"):
        objectives.Logistic(da.from_array(spoiled, (30, 9)), LABELS)


def test_the_command_line(client, cli, tmp_path):
    frame = pd.DataFrame(X).add_prefix("x").assign(kind=np.where(LABELS > 0, "a", "b"))
    frame.to_csv(tmp_path / "whole.csv", index=False)
    frame[:40].to_parquet(tmp_path / "part-0.parquet", row_group_size=16)
    frame[40:].iloc[:, ::-1].to_parquet(tmp_path / "part-1.parquet")
    flags = ["--target", "kind", "--radius", 2]
    expected = cli.json("fit", tmp_path / "whole.csv", *flags)
    for where in (["--scheduler", client.scheduler.address], ["--workers", 1]):
        answer = cli.json(
            "fit", tmp_path / "part-*.parquet", *flags, *where, "--out", tmp_path / "model"
        )
        assert answer["coefficients"] == pytest.approx(expected["coefficients"], abs=1e-4)
    assert cli.json("predict", tmp_path / "model", tmp_path / "whole.csv")["accuracy"] > 0.7
    parts = tmp_path / "part-*.parquet"
    assert "--groups needs the data in one" in cli.error("fit", parts, *flags, "--groups", "x1")
    assert "matches no file" in cli.error("fit", tmp_path / "none-*.parquet", *flags)


TARGET_PARTS = {
    "whole at first": lambda y: (y[:30].round().astype(int), y[30:]),
    "classes as floats": lambda y: np.split(np.digitize(y, [-1, 1]) * 1.0, 2),
    "a third class later": lambda y: (y[:30] > 0, np.digitize(y[30:], [-1, 1])),
    "words": lambda y: (np.where(y[:30] > 0, "Yes", "no"), np.where(y[30:] > 0, "yes ", None)),
    "digits as text": lambda y: (np.digitize(y[:30], [-1, 1]), np.where(y[30:] > 0, "1", "2")),
}


@pytest.mark.parametrize("kind", TARGET_PARTS)
def test_workers_change_only_where_the_work_is_done(kind, client, cli, tmp_path):
    frame = pd.DataFrame(X[:, :3], pd.Index(np.arange(60) ** 2, name="id"), list("abc"))
    frame = frame.assign(c=frame.c.where(frame.c > -1), site=np.repeat(["n", "s", "S", "w"], 15))
    halves = frame[:30].assign(a=frame.a[:30].round().astype(int)), frame[30:]
    parts = [half.assign(y=y) for half, y in zip(halves, TARGET_PARTS[kind](TARGETS), strict=True)]
    (tmp_path / "parts").mkdir()
    for at, part in enumerate(parts):
        part.to_parquet(tmp_path / f"parts/{at}.parquet")
    joined = pd.concat(
        [part.astype({"y": int}) if part.y.dtype == bool else part for part in parts]
    )
    joined.to_csv(tmp_path / "whole.csv", index=False)
    flags = ["--target", "Y", "--radius", 1]
    expected = cli.json("fit", tmp_path / "whole.csv", *flags)
    answer = cli.json("fit", tmp_path / "parts", *flags, "--scheduler", client.scheduler.address)
    for key in ("loss", "classes", "samples", "features"):
        assert answer[key] == expected[key]
    assert answer["objective"] == pytest.approx(expected["objective"], rel=1e-5)
    assert answer["scores"]["training"] == pytest.approx(expected["scores"]["training"], rel=1e-3)
    assert "missing number(s) in 'c'" in cli.err


def test_read_parquet_keeps_the_widest_type(tmp_path):
    pd.DataFrame({"x": [1, 2], "y": [1, 2]}).to_parquet(tmp_path / "0.parquet")
    pd.DataFrame({"y": [0.5], "x": [1.5]}).to_parquet(tmp_path / "1.parquet")
    rows, y, names = read_parquet(tmp_path / "*.parquet", "y")
    assert (rows.compute().tolist(), y.compute().tolist()) == ([[1], [2], [1.5]], [1, 2, 0.5])
    assert (names, read_parquet(tmp_path / "0.parquet", "y")[1].dtype) == (["x"], int)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("pattern", ["", "*", "*/*/*.parquet", "year=*/site=*"])
@pytest.mark.parametrize("target", ["y", "year"])
def test_the_folders_of_a_partitioned_table_are_columns(pattern, target, tmp_path):
    sites = np.tile(["a b/c", "d=e", None], 4)
    frame = pd.DataFrame({"x": np.arange(12.0), "y": 0.5, "year": [2023, 2024] * 6, "site": sites})
    frame.to_parquet(tmp_path / "run=1", partition_cols=["year", "site"])
    rows, y, names = read_parquet(tmp_path / "run=1" / pattern, target)
    found = pd.DataFrame(rows.compute(), columns=names).assign(**{target: y.compute()})
    expected = pd.get_dummies(frame, prefix_sep="=")
    assert sorted(found) == sorted(expected)
    np.testing.assert_array_equal(found.sort_values("x")[list(expected)], expected.astype(float))


def in_parts(folder, y):
    """Write features of uneven scales as two Parquet files and as one CSV file."""
    frame = pd.DataFrame(X[:, :3] * [1, 1e3, 1e-3] + [0, 0, 7], columns=list("abc"))
    frame = frame.assign(site=np.arange(60) // 4, same=0.1, y=y)
    frame = frame.assign(site="s" + frame.site.astype(str))  # so many values that rows are sparse
    frame[:25].to_parquet(folder / "part-0.parquet")
    frame[25:].to_parquet(folder / "part-1.parquet")
    frame.to_csv(folder / "whole.csv", index=False)
    return folder / "part-*.parquet", folder / "whole.csv"


@pytest.mark.parametrize(
    ("flags", "y"),
    [
        (["--auto"], np.digitize(TARGETS, [-1, 1])),
        (["--auto", "--loss", "huber"], 3 * TARGETS),
        (["--standardise", "--radius", "auto"], LABELS),
    ],
)
def test_the_whole_pipeline_on_workers(flags, y, client, cli, tmp_path):
    parts, whole = in_parts(tmp_path, y)
    expected = cli.json("fit", whole, "--target", "y", *flags)
    answer = cli.json(
        "fit", parts, "--target", "y", *flags, "--scheduler", client.scheduler.address
    )
    assert answer["status"] == "converged"
    # The folds are fitted roughly, so the data's last digit moves the radius by up to 0.3%.
    for key in ("radius", "objective", "validation_loss"):
        assert answer[key] == pytest.approx(expected[key], rel=1e-2)
    assert answer["scores"]["training"] == pytest.approx(expected["scores"]["training"], rel=1e-2)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_rows_that_cannot_be_fetched_are_cross_validated_where_they_are(tmp_path, monkeypatch):
    monkeypatch.setattr(_pipeline, "_MOST_GATHERED", 1)
    monkeypatch.setattr(_pipeline, "_FEWEST_GATHERED", 20)
    with dask.config.set(scheduler="synchronous"):
        there, here = (
            cg.models.fit(each, "y", auto=True).report for each in in_parts(tmp_path, TARGETS)
        )
    assert (there["scored"], there["radius"]) == (20, pytest.approx(here["radius"], rel=1e-2))
    scores = (each["scores"]["cross_validated"] for each in (there, here))
    assert next(scores) == pytest.approx(next(scores), rel=1e-2)


@pytest.mark.parametrize(
    ("loss", "y"), [(objectives.Logistic, LABELS), (objectives.Multinomial, CLASSES)]
)
def test_a_path_on_dask(loss, y):
    weights = np.arange(60) % 4
    with dask.config.set(scheduler="synchronous"):
        there, here = (
            cg.radius_path(loss(rows, y, sample_weight=weights), "l1", [0.5, 2], folds=2)
            for rows in (da.from_array(X, (25, 9)), X)
        )
    np.testing.assert_allclose(there.validation, here.validation, rtol=1e-3)
