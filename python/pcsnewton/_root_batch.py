"""Roots of many systems that share one function."""

from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._executor import Rows, distribute
from ._function import Function, recorded
from ._members import Members
from ._progress import Report
from ._results import RootBatch, warn_of_members
from ._root import Method, Settings, Solver, settings
from ._solutions import Chunk, Solutions
from ._tracing.judge import Judge
from ._verdict import check_root

# So many members repay the code for lanes.
_MANY = 16


def root_batch(
    F: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    *,
    method: Method = "tangent",
    solver: Solver = "auto",
    safeguard: bool = True,
    tol: float | None = None,
    maxiter: int | None = None,
    progress: bool = False,
    workers: int | None = None,
    executor: Executor | None = None,
) -> RootBatch:
    """`root` for B members, with one trace for all whose args differ in numbers alone.

    x0: one start of shape (n,), or one per member, of shape (B, n).
    args: each entry has a leading axis of length B.
    workers: the number of threads: all cores by default, or one per chunk with an executor.
    executor: a `concurrent.futures.Executor` that is sent the members in chunks.

    A member that fails keeps its place, and one `ConvergenceWarning` counts the failures.
    """
    options, members = settings(method, solver, safeguard, tol, maxiter), Members(x0, "x0", args)
    given = {"progress": progress, "workers": workers, "executor": executor}
    traces = list(members.traces(F, lambda group: recorded(F, group.first_start(), *group.sample())))
    chunks = [chunk for trace in traces for chunk in _solve(*trace, options, given)]
    order = np.argsort(np.concatenate([group.indices for group, *_ in traces])) if len(traces) > 1 else None
    batch = Solutions(chunks, order).batch()
    warn_of_members(batch, stacklevel=2)
    return batch


def _solve(
    members: Members, function: Function, judge: Judge | None, options: Settings, given: dict[str, Any]
) -> list[Chunk]:
    if function.n != members.n:
        raise ValueError(f"x0 has {members.n} columns, but the function was traced with size {function.n}")
    rows = members.rows(function._slots, are_alike=judge is not None)
    chunks = distribute(
        partial(_chunk, function, options, members.count >= _MANY), rows, _native.LANES, given
    )
    if judge:
        solutions = Solutions(chunks)
        x, success = solutions.x(), solutions.success()
        for i, args, name in members.witnesses(judge, function._slots, success):
            check_root(judge, x[i], bool(success[i]), args, name)
    return chunks


def _chunk(
    function: Function, options: Settings, are_many: bool, rows: Rows, workers: int, report: Report
) -> Chunk:
    problems = (len(rows[0]), [np.require(table.ravel(), requirements="A") for table in rows], are_many)
    x, fun, counts, outcomes, iterates, sizes = _native.root_batch(
        function._tape, problems, options, workers, report
    )
    return Chunk(
        x.reshape(-1, function.n),
        fun.reshape(-1, function.n),
        counts.reshape(-1, 5),
        outcomes,
        iterates,
        sizes,
    )
