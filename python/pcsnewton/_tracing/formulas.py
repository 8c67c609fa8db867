"""NumPy functions that are formulas in the others."""

from typing import Any

import numpy as np

from .products import matmul, total
from .recording import refusal
from .values import decayed, rule, traced


@rule(np.diff)
def _diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    a = np.moveaxis(traced(a), axis, 0)

    def end(value: Any) -> list[Any]:
        if value is None:
            return []
        value = traced(value)
        return [np.moveaxis(value, axis, 0) if value.ndim else np.broadcast_to(value, (1, *a.shape[1:]))]

    a = np.concatenate([*end(prepend), a, *end(append)])
    for _ in range(n):
        a = a[1:] - a[:-1]
    return np.moveaxis(a, 0, axis)


@rule(np.gradient)
def _gradient(f: Any, *spacings: Any, axis: Any = None, edge_order: int = 1) -> Any:
    f = traced(f)
    axes = range(f.ndim) if axis is None else np.atleast_1d(axis).tolist()
    spacings = spacings if len(spacings) > 1 else (spacings or (1.0,)) * len(axes)
    slopes = []
    for k, spacing in zip(axes, decayed(spacings), strict=True):
        # Each slope reads three neighbouring entries, which differ in their index modulo 3.
        rows, size = np.moveaxis(f, k, -1), f.shape[k]
        index, slope = np.arange(size), np.zeros(rows.shape)
        first = np.clip(index - 1, 0, max(size - 3, 0))
        for residue in range(min(3, size)):
            weights = np.gradient(1.0 * (index % 3 == residue), spacing, edge_order=edge_order)  # type: ignore[call-overload]
            slope = slope + weights * rows[..., first + (residue - first) % 3]
        slopes.append(np.moveaxis(slope, -1, k))
    return slopes[0] if len(slopes) == 1 else tuple(slopes)


@rule(np.polyval)
def _polyval(p: Any, x: Any) -> Any:
    first, *others = traced(p)
    x = traced(x)
    value = first + np.zeros(x.shape)
    for coefficient in others:
        value = value * x + coefficient
    return value


@rule(np.interp)
def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None) -> Any:
    x, fp = traced(x), traced(fp)
    knots = np.asarray(decayed(xp, "np.interp needs constant knots; only x and fp may be traced"), float)
    if period is not None:
        order = np.unique(knots % abs(period), return_index=True)[1]
        x, knots, fp = x % abs(period), knots[order] % abs(period), fp[[order[-1], *order, order[0]]]
        knots, left, right = np.r_[knots[-1] - abs(period), knots, knots[0] + abs(period)], None, None
    if not (np.diff(knots) > 0).all():
        raise refusal("the knots of np.interp must increase strictly; write a jump with np.where")
    # One switch per knot, and no term grows beyond the rise of its own interval.
    reached = np.minimum(x, knots.reshape((-1,) + (1,) * x.ndim))
    slopes, lengths = np.diff(fp) / np.diff(knots), np.diff(reached, axis=0)
    value = fp[0] + (matmul(slopes, lengths) if x.ndim <= 1 else total((lengths.T * slopes).T))
    if left is not None and not _is_same(left, fp[0]):
        value = np.where(x < knots[0], left, value)
    if right is not None and not _is_same(right, fp[-1]):
        value = np.where(x > knots[-1], right, value)
    return value


def _is_same(u: Any, w: Any) -> bool:
    return isinstance(u, float | int) and isinstance(w, float) and u == w


@rule(np.select)
def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = np.where(traced(condition), traced(choice), default)
    return default


@rule(np.piecewise)
def _piecewise(x: Any, condlist: Any, funclist: Any, *args: Any, **kwargs: Any) -> Any:
    x = traced(x)
    conditions = list(condlist) if isinstance(condlist, list | tuple) else [condlist]
    values = [piece(x, *args, **kwargs) if callable(piece) else piece for piece in funclist]
    default = values.pop() if len(values) > len(conditions) else 0.0
    return _select(conditions[::-1], values[::-1], default)


@rule(np.linspace)
def _linspace(start: Any, stop: Any, num: int = 50, endpoint: bool = True) -> Any:
    return start + np.multiply.outer(np.linspace(0, 1, num, endpoint), traced(stop) - start)
