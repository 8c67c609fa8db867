"""Recording NumPy code on a tape.

`values` has the traced scalar and array, and `elementwise`, `reductions`, `products`, `structure`
and `formulas` give them NumPy's functions. `record` first runs the function as it is. If that
fails, it runs the copy made by `rewire`, which sees the NumPy, math and builtins of `namespaces`.
Nothing global is patched.
"""

from . import elementwise, formulas, products, reductions, structure
from .record import record

__all__ = ["elementwise", "formulas", "products", "record", "reductions", "structure"]
