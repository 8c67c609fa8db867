"""The paper's conditions as tests: is a root regular, is it unique, from how far does Newton converge?

All norms are Euclidean.
"""

from ._certificate import Certificate, LipschitzBounds, certify, lipschitz_bounds
from ._verdicts import (
    Verdict,
    bijective,
    coherently_oriented,
    degree,
    limiting_jacobians,
    stably_bijective,
    totally_switched,
)

__all__ = [
    "Certificate",
    "LipschitzBounds",
    "Verdict",
    "bijective",
    "certify",
    "coherently_oriented",
    "degree",
    "limiting_jacobians",
    "lipschitz_bounds",
    "stably_bijective",
    "totally_switched",
]
