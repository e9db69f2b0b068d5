"""How iterates, gradients and vertices are held, with their arithmetic."""

from condgrad._points.algebra import EPSILON, inner, norm, published
from condgrad._points.layout import Layout
from condgrad._points.low_rank import LowRank
from condgrad._points.structured import Pattern, Structured
from condgrad._points.vertices import SparseVertex, as_point, dense
