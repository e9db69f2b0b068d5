"""Directions: where to go, given a gradient estimate and the LMO's answer to it."""

from condgrad.directions._base import Direction, Plain
from condgrad.directions._blocks import BlockCoordinate
from condgrad.directions._boosted import Boosted
from condgrad.directions._in_face import DecompositionInvariant
from condgrad.directions._pairwise import Away, Blended, BlendedPairwise, Pairwise

__all__ = [
    "Away",
    "Blended",
    "BlendedPairwise",
    "BlockCoordinate",
    "Boosted",
    "DecompositionInvariant",
    "Direction",
    "Pairwise",
    "Plain",
]
