"""Running a function on traced values, and checking the tape against it."""

from collections.abc import Callable, Sequence
from traceback import walk_tb
from typing import Any

import numpy as np

from .._errors import LimitError, TraceError
from .._inputs import Floats, floats
from .._native import Recorder
from .recording import CURRENT, Recording, is_library, located
from .rewire import Rewiring
from .values import data_of, wrapped


class Leaf:
    """An argument that is traced. The first one holds the inputs, and the others parameters."""

    __slots__ = ("value",)

    def __init__(self, value: Floats) -> None:
        self.value = value


def record(
    function: Callable[..., Any], args: Sequence[Any], recorder: Callable[[int, int], Any] = Recorder
) -> tuple[Any, tuple[int, ...], tuple[int, ...]]:
    """The tape of `function(*args)`, with the shapes of its first argument and of its result."""
    if not callable(function):
        raise TypeError(f"the function must be callable, not {type(function).__name__}")
    with np.errstate(all="ignore"):
        args, expected = _plain_result(function, args)
        leaves = [arg.value.ravel() for arg in args if isinstance(arg, Leaf)]
        x, p = leaves[0], np.concatenate(leaves[1:]) if len(leaves) > 1 else np.empty(0)
        for is_rewired in (False, True):
            recording = Recording(recorder(x.size, p.size), is_rewired)
            try:
                tape = _run(function, args, recording, x.size + p.size)
                _compare(tape, x, p, expected.ravel())
                break
            except (LimitError, MemoryError):
                raise
            except Exception as error:
                if is_rewired:
                    raise _explained(function, recording, error) from _cause(error)
    return tape, args[0].value.shape, expected.shape


def _plain_result(function: Callable[..., Any], args: Sequence[Any]) -> tuple[Sequence[Any], Floats]:
    def result(args: Sequence[Any]) -> Any:
        return function(*[arg.value.copy()[()] if isinstance(arg, Leaf) else arg for arg in args])

    try:
        value = result(args)
    except (IndexError, TypeError) as error:
        if args[0].value.ndim or isinstance(error, TraceError):
            raise
        # SciPy hands a scalar start on as an array of one entry, and functions rely on that.
        args = (Leaf(args[0].value.reshape(1)), *args[1:])
        try:
            value = result(args)
        except Exception:
            raise error from None
    if value is None:
        raise TypeError("the function returned None; it must return its residuals")
    return args, floats(value, "the function's result")


def _run(function: Callable[..., Any], args: Sequence[Any], recording: Recording, count: int) -> Any:
    token = CURRENT.set(recording)
    try:
        rewired: Callable[[Any], Any] = Rewiring() if recording.is_rewired else lambda value: value
        leaves, given = recording.recorder.leaves(count), []
        for arg in args:
            if isinstance(arg, Leaf):
                given.append(wrapped(leaves[: arg.value.size].reshape(arg.value.shape)))
                leaves = leaves[arg.value.size :]
            else:
                given.append(rewired(arg))
        outputs = np.asarray(data_of(rewired(function)(*given))).ravel()
        if recording.refusal:
            raise recording.refusal
        return recording.recorder.finish(outputs)
    finally:
        recording.recorder.close()
        CURRENT.reset(token)


def _compare(tape: Any, x: Floats, p: Floats, expected: Floats) -> None:
    if tape.sizes[2] != expected.size:
        difference = f"it has {tape.sizes[2]} results, where the function has {expected.size}"
    elif mismatch := tape.first_mismatch(x, p, expected):
        index, value = mismatch
        difference = f"its result {index} is {value!r}, where the function gives {float(expected[index])!r}"
    else:
        return
    raise TraceError(
        f"the tape does not match the function at the start: {difference}. The function must depend on "
        "its arguments alone, not on chance, on earlier calls or on their types, and compute in float64"
    )


def _explained(function: Callable[..., Any], recording: Recording, error: Exception) -> TraceError:
    if recording.refusal:
        return recording.refusal
    reason = str(error)
    if not isinstance(error, TraceError):
        reason = (
            f"this runs on numbers, but cannot be recorded ({type(error).__name__}: {error}); write it with "
            "the functions of docs/tracing.md, or with pn.maximum, pn.minimum, pn.clip and pn.where"
        )
    code = getattr(function, "__code__", None)
    places = [(code.co_filename, code.co_firstlineno)] if code else []
    places += [
        (frame.f_code.co_filename, line)
        for frame, line in walk_tb(error.__traceback__)
        if not is_library(frame.f_globals.get("__name__"))
    ]
    return located(reason, *places[-1]) if places else TraceError(reason)


def _cause(error: Exception) -> Exception | None:
    return None if isinstance(error, TraceError) else error
