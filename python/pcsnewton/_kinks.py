"""Kinks that are recorded wherever they are called from, on lists and object arrays too."""

from typing import Any

import numpy as np

from ._tracing.values import holds_nodes, traced


def _operands(*values: Any) -> list[Any]:
    return [traced(value) if holds_nodes(value) else value for value in values]


def maximum(u: Any, w: Any) -> Any:
    """`np.maximum`, for code that the tracer cannot reach."""
    return np.maximum(*_operands(u, w))


def minimum(u: Any, w: Any) -> Any:
    """`np.minimum`, for code that the tracer cannot reach."""
    return np.minimum(*_operands(u, w))


def clip(u: Any, lower: Any, upper: Any) -> Any:
    """`np.clip`, for code that the tracer cannot reach."""
    return np.clip(*_operands(u, lower, upper))


def where(condition: Any, u: Any, w: Any) -> Any:
    """`np.where`, for code that the tracer cannot reach."""
    return np.where(*_operands(condition, u, w))
