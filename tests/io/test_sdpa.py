import numpy as np
import pytest

import condgrad as cg
from condgrad.io import read_sdpa

# Maximise 2 X[0, 1] + y, with X[0, 0] + y = 2 and X[1, 1] = 1. It is 3, at X[0, 0] = 1.
PROGRAM = """"two blocks, the second diagonal
* another comment
2 = mDIM
2 = nBLOCK
(2, -1) = bLOCKsTRUCT
{2.0,
 1.0D0}
0 1 2 1 1
0 2 1 1 1
1 1 1 1 1
1 2 1 1 1
2 1 2 2 1 * a remark
"""
UNBOUNDED = "1\n1\n2\n1\n0 1 1 2 1\n0 1 2 2 -0.25\n1 1 1 1 1\n"  # 2 sqrt(t) - t / 4 is 4, at t = 16


@pytest.fixture
def written(tmp_path):
    def write(text):
        (tmp_path / "program.dat-s").write_text(text)
        return tmp_path / "program.dat-s"

    return write


def test_the_whole_format(written):
    problem = read_sdpa(written(PROGRAM))
    assert (problem.domain.trace, problem.domain.at_most) == (3, False)
    result = cg.solve(problem, tol=1e-6)
    assert result.fun == pytest.approx(3, abs=1e-5)
    np.testing.assert_allclose(result.x[:2, :2], 1, atol=1e-2)


def test_a_trace_that_is_only_bounded(written):
    problem = read_sdpa(written("1\n1\n2\n6\n0 1 1 1 1\n1 1 1 1 2\n1 1 2 2 3\n"))
    assert (problem.domain.trace, problem.domain.at_most) == (3, True)


def test_a_trace_bound_is_optional_and_watched(written, cli):
    path = written(UNBOUNDED)
    free = cli.json("sdp", path)
    assert (free["objective"], free["trace_bound"]) == (pytest.approx(4, rel=1e-3), None)
    assert 4 <= free["bound"] == pytest.approx(free["multipliers"][0])
    assert "--trace-bound" in cli.error("sdp", path, "--method", "cgal")
    roomy = cli.json("sdp", path, "--trace-bound", 50)
    assert (roomy["objective"], roomy["trace_bound_active"]) == (pytest.approx(4, rel=1e-3), False)
    tight = cli.json("sdp", path, "--trace-bound", 5)
    assert (tight["objective"], tight["trace_bound_active"]) == (pytest.approx(3, rel=1e-3), True)
    assert "trace bound 5 is active" in cli.err


def solution(path, side):
    """Return y, Z and X from a solution file whose first block has a side of 2."""
    first, *lines = path.read_text().splitlines()
    matrices = np.zeros((2, side, side))
    for line in lines:
        matrix, block, i, j = map(int, line.split()[:4])
        i, j = (index - 1 + 2 * (block - 1) for index in (i, j))
        matrices[matrix - 1, [i, j], [j, i]] = float(line.split()[4])
    return np.array(first.split(), float), *matrices


def test_both_sides_are_written(written, cli, tmp_path):
    cli.text("sdp", written(PROGRAM), "--tol", 1e-8, "--out", tmp_path / "both.sol")
    y, Z, X = solution(tmp_path / "both.sol", 3)
    np.testing.assert_allclose(y, [1, 1], atol=1e-3)
    np.testing.assert_allclose(Z, [[y[0], -1, 0], [-1, y[1], 0], [0, 0, y[0] - 1]], atol=1e-15)
    np.testing.assert_allclose(X, [[1, 1, 0], [1, 1, 0], [0, 0, 1]], atol=1e-3)
    assert np.linalg.eigvalsh(Z)[0] >= -1e-15


def test_the_rays_are_written(written, cli, tmp_path):
    out = tmp_path / "ray.sol"
    negative = written("1\n1\n2\n-1\n0 1 1 2 1\n1 1 1 1 1\n")
    assert cli.json("sdp", negative, "--out", out)["status"] == "infeasible"
    y, Z, _ = solution(out, 2)
    np.testing.assert_allclose([*y, *Z.ravel()], [1, 1, 0, 0, 0])
    endless = written("1\n1\n2\n1\n0 1 2 2 1\n1 1 1 1 1\n")
    assert cli.json("sdp", endless, "--out", out)["status"] == "unbounded"
    np.testing.assert_allclose(solution(out, 2)[2], [[0, 0], [0, 1]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1\n1\n4000000000\n1\n", "block sizes must"),
        ("1e15\n1\n2\n1\n", "ends before the right-hand sides"),
        ("1\nx\n", "line 2: expected the number of blocks"),
        (PROGRAM + "1 1 3 1 1\n", "line 13: entry .3, 1. is outside block 1"),
        (PROGRAM + "3 1 1 1 1\n", "line 13: the header has no matrix 3"),
        (PROGRAM + "0 1 1 2 5\n", "line 13: .* another value"),
        (UNBOUNDED + "\n1 1 0 1 1\n", "line 9: entry .0, 1. is outside block 1"),
        (UNBOUNDED + "1 -1 1 1 1\n", "line 8: the header has no matrix 1 with a block -1"),
        (UNBOUNDED + "1 1 1 2 nan\n", "line 8: expected"),
        ("1\n1\n2\n1\n", "has no entries"),
        (PROGRAM + "1 1 1 2\n", "line 13: expected"),
    ],
)
def test_faults_are_named(text, cause, written):
    with pytest.raises(ValueError, match=cause):
        read_sdpa(written(text))
