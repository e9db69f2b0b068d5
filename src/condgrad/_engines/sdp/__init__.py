"""Linear semidefinite programs in blocks: two ways to solve one, and the checks that both share."""
