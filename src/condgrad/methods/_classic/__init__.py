"""Frank-Wolfe steps assembled from an estimator, a direction and a step rule; and sliding."""
