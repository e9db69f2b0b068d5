"""The scores of predictions, against scikit-learn's."""

import numpy as np
import pytest
from scipy.special import expit
from sklearn import metrics

from condgrad.models._scores import classification_scores, probabilities, regression_scores


@pytest.mark.parametrize("shape", [(40,), (40, 3)])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_classification_scores_match_scikit_learn(shape, is_weighted):
    rng = np.random.default_rng(0)
    scores, weights = rng.normal(size=shape), rng.random(40) if is_weighted else None
    odds = np.exp(scores) if scores.ndim == 2 else expit(np.column_stack([-scores, scores]))
    chances = odds / odds.sum(axis=1, keepdims=True)
    codes = rng.integers(chances.shape[1], size=40)
    np.testing.assert_allclose(probabilities(scores), chances)
    assert classification_scores(scores, codes, weights) == pytest.approx(
        {
            "accuracy": metrics.accuracy_score(codes, chances.argmax(1), sample_weight=weights),
            "log_loss": metrics.log_loss(codes, chances, sample_weight=weights),
        }
    )


def test_an_unknown_class_is_a_miss_and_a_sure_mistake_has_a_finite_loss():
    found = classification_scores(np.array([-2000.0, 2000.0, 1.0]), np.array([1, 1, -1]))
    assert found == pytest.approx({"accuracy": 1 / 3, "log_loss": 1000})


def test_regression_scores_match_scikit_learn():
    predictions, targets, weights = np.random.default_rng(0).random((3, 30))
    assert regression_scores(predictions, targets, weights) == pytest.approx(
        {
            "r2": metrics.r2_score(targets, predictions, sample_weight=weights),
            "rmse": metrics.root_mean_squared_error(targets, predictions, sample_weight=weights),
        }
    )
    assert np.isnan(regression_scores(predictions, np.full(30, 0.1))["r2"])
