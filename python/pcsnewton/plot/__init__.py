"""Pictures. Each function returns a Matplotlib figure. This needs the extra `plot`."""

from .._inputs import require as _require

_require("matplotlib", "plot")

from ._heart import valves, wiggers  # noqa: E402
from ._newton import convergence, model  # noqa: E402
from ._trajectory import trajectory  # noqa: E402

__all__ = ["convergence", "model", "trajectory", "valves", "wiggers"]
