"""Ready-made problems."""

from condgrad.problems._completion import matrix_completion
from condgrad.problems._design import optimal_design
from condgrad.problems._relaxations import (
    Relaxation,
    Rounding,
    kmeans,
    max_cut,
    random_sdp,
    sparsest_cut,
)
from condgrad.problems._risk import cvar_portfolio, robust_completion, worst_group
from condgrad.problems._subsets import concave_over_modular, facility_location
from condgrad.problems._tomography import process_fidelity, process_tomography, simulate_tomography

__all__ = [
    "Relaxation",
    "Rounding",
    "concave_over_modular",
    "cvar_portfolio",
    "facility_location",
    "kmeans",
    "matrix_completion",
    "max_cut",
    "optimal_design",
    "process_fidelity",
    "process_tomography",
    "random_sdp",
    "robust_completion",
    "simulate_tomography",
    "sparsest_cut",
    "worst_group",
]
