"""The method in plain, dense, slow Python, to read and to check the Rust against.

It shares the tracing front end with the package, and none of its numerics.
"""

from ._enumeration import nearest_root, roots
from ._form import Form
from ._linearize import linearize
from ._newton import newton
from ._solvers import block_seidel, modulus, path, signature_newton, signed_gauss
from ._tape import Tape, trace

__all__ = [
    "Form",
    "Tape",
    "block_seidel",
    "linearize",
    "modulus",
    "nearest_root",
    "newton",
    "path",
    "roots",
    "signature_newton",
    "signed_gauss",
    "trace",
]
