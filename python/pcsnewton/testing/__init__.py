"""Hypothesis strategies and a check for your own functions. This needs the extra `testing`."""

from .._inputs import require as _require

_require("hypothesis", "testing")

from ._check import check_function  # noqa: E402
from ._forms import forms, points  # noqa: E402
from ._programs import Program, array_programs, programs  # noqa: E402
from ._runs import Run, runs  # noqa: E402

__all__ = ["Program", "Run", "array_programs", "check_function", "forms", "points", "programs", "runs"]
