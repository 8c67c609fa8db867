"""The starts and arguments of a batch."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _inputs, _signature
from ._inputs import Floats
from ._signature import Slot
from ._tracing.record import Leaf


def _numbers(entry: Any) -> Any:
    """The entry as an array, if it holds real numbers of one shape."""
    try:
        array = np.asarray(entry)
    except ValueError:
        return None
    return array if array.dtype.kind in "fiub" else None


class Members:
    def __init__(self, starts: ArrayLike, name: str, args: Any) -> None:
        self.name, self.args = name, _inputs.arguments(args)
        self.starts = np.atleast_1d(_inputs.floats(starts, name))
        if self.starts.ndim > 2:
            raise ValueError(f"{name} must have shape (n,) or (B, n), not {self.starts.shape}")
        self.n = self.starts.shape[-1]
        lengths = {name: len(self.starts)} if self.starts.ndim == 2 else {}
        for index, entry in enumerate(self.args):
            if (
                isinstance(entry, str | bytes | dict)
                or not hasattr(entry, "__len__")
                or not getattr(entry, "ndim", 1)
            ):
                raise ValueError(f"args[{index}] needs a leading axis, with one entry per member")
            lengths[f"args[{index}]"] = len(entry)
        if len(set(lengths.values())) > 1:
            listed = ", ".join(f"{key} has {length}" for key, length in lengths.items())
            raise ValueError(f"the leading axes must have one length, but {listed}")
        self.count = next(iter(lengths.values()), 1)
        if self.count == 0:
            raise ValueError("the batch is empty")

    def first_start(self) -> Floats:
        """The start to trace with: the first finite one."""
        rows = np.atleast_2d(self.starts)
        return _inputs.finite(rows[np.argmax(np.isfinite(rows).all(axis=1))], self.name)

    def sample(self) -> tuple[list[Any], tuple[Slot, ...]]:
        """The first member's args, to trace with, and their slots. Integers that vary count as floats."""
        args = []
        for entry in self.args:
            array = _numbers(entry)
            if array is not None and (array.dtype.kind == "f" or (array != array[0]).any()):
                args.append(Leaf(np.array(array[0], float)))
            else:
                args.append(next(iter(entry)))
        return args, _signature.slots_of(args)

    def rows(self, slots: tuple[Slot, ...]) -> tuple[Floats, Floats]:
        """The starts and the parameters, one row per member."""
        _signature.check_count(slots, self.args)
        columns = [np.empty((self.count, 0))]
        for index, (slot, entry) in enumerate(zip(slots, self.args, strict=True)):
            if isinstance(slot, str):
                for value in {id(value): value for value in list(entry)}.values():
                    _signature.check_fixed(slot, value, index)
            else:
                array = _inputs.floats(entry, f"args[{index}]", may_be_empty=True)
                _signature.check_shape(slot, array.shape[1:], index)
                columns.append(array.reshape(self.count, array.size // self.count))
        return np.broadcast_to(self.starts, (self.count, self.n)), np.hstack(columns)
