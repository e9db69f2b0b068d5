"""A quick slice. `make differential` runs many more seeds."""

import pytest

from tests.differential import programs
from tests.differential.judge import judge


@pytest.mark.parametrize("seed", range(150))
def test_result_claims_nothing_false(seed):
    verdict = judge(seed)
    assert not verdict.faults, str(verdict)


@pytest.mark.parametrize("seed", range(30))
def test_semidefinite_result_claims_nothing_false(seed):
    verdict = programs.judge(seed)
    assert not verdict.faults, str(verdict)
