"""The library's own exceptions and warnings."""

from typing import Any


class ConvergenceWarning(UserWarning):
    """A run stopped short of its tolerance for a reason that the caller did not choose.

    The run still returns a result, whose message gives the reason.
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
