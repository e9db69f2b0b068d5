"""A problem, the counted oracle through which a run sees it, and what is found out."""

from condgrad._core.answers import checked_number, checked_point
from condgrad._core.certificate import Certificate, LagrangianBound, certify
from condgrad._core.method import LinearisedState, Method, State
from condgrad._core.oracle import Oracle, subproblem
from condgrad._core.part import Part
from condgrad._core.problem import Problem
from condgrad._core.result import Result, Status
from condgrad._core.structure import Structure
