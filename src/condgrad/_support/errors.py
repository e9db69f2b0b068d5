"""The library's own exceptions and warnings."""

from typing import Any


class ConvergenceWarning(UserWarning):
    """A run stopped short of its tolerance for a reason that the caller did not choose.

    The run still returns a result, whose message gives the reason.
    """


class PoorModelWarning(UserWarning):
    """An estimator was fitted as asked, but is likely to predict badly.

    Either it is no better than a constant on its training data, or its features' scales differ so
    widely that one radius cannot suit them all.
    """


class OracleError(ValueError):
    """An oracle returned something unusable, such as NaN or an array of the wrong shape.

    Attributes
    ----------
    result : Result or None
        The best point that was checked before the failure, if there was one.
    """

    result: Any = None


class OutsideDomainError(OracleError):
    """The objective or its gradient is infinite at a point. A step that meets this backs off."""


class UnboundedSetError(ValueError):
    """A linear cost has no least value over a set."""
