"""A quick slice. `make differential` runs many more seeds."""

import pytest

from tests.differential import programs
from tests.differential.judge import LEAST_CONVERGED, converged_share, judge


@pytest.mark.parametrize("first", [0, 75])
def test_results_claim_nothing_false_and_most_converge(first):
    verdicts = [judge(seed) for seed in range(first, first + 75)]
    assert not [str(verdict) for verdict in verdicts if verdict.faults]
    assert converged_share(verdicts) >= LEAST_CONVERGED


@pytest.mark.parametrize("seed", range(30))
def test_semidefinite_result_claims_nothing_false(seed):
    verdict = programs.judge(seed)
    assert not verdict.faults, str(verdict)
