"""Exceptions and warnings."""


class TraceError(TypeError):
    """The function cannot be recorded. The message gives the line, and what to write instead."""

    __module__ = "pcsnewton"


class LimitError(ValueError):
    """The input is past a stated limit."""


class ConvergenceWarning(RuntimeWarning):
    """A solve failed. Its result holds the best point, or the trajectory so far."""

    __module__ = "pcsnewton"
