"""Small systems: how many are solved and how fast, beside SciPy and CasADi."""

import runpy
import warnings
from pathlib import Path
from typing import Any

import casadi
import numpy as np
import scipy.optimize
from common import best_times, require_agreement, table
from peers import for_casadi

import pcsnewton as pn

COLLECTION = Path(__file__).parents[2] / "shared" / "problems" / "problems.py"


def kojshin(x: Any) -> Any:
    """Kojima and Shindo (1986)."""
    a, b, c, d = x
    f = [
        3 * a**2 + 2 * a * b + 2 * b**2 + c + 3 * d - 6,
        2 * a**2 + a + b**2 + 10 * c + 2 * d - 2,
        3 * a**2 + a * b + 2 * b**2 + 2 * c + 9 * d - 9,
        a**2 + 3 * b**2 + 2 * c + 3 * d - 3,
    ]
    return np.minimum(x, np.array(f))


def small() -> None:
    x0 = np.ones(4)
    function = pn.trace(kojshin, x0)
    jobs = (
        lambda: scipy.optimize.root(kojshin, x0),
        lambda: pn.root(function, x0),
        lambda: pn.root(kojshin, x0),
    )
    times = best_times(*jobs, rounds=30, calls=50)
    for _, sol in times:
        require_agreement(kojshin(sol.x), 0, 1e-8)
    theirs, traced, plain = (1e6 * seconds for seconds, _ in times)
    header = ["SciPy hybr, µs", "traced before, µs", "lead", "tracing included, µs", "lead"]
    table(
        "kojshin from (1, 1, 1, 1)",
        header,
        [[theirs, traced, f"{theirs / traced:.1f}×", plain, f"{theirs / plain:.2f}×"]],
    )


def by_casadi(F: Any, x0: Any) -> Any:
    x = casadi.SX.sym("x", len(x0))
    problem = {"x": x, "g": for_casadi(pn.trace(F, x0), (), x)}
    solver = casadi.rootfinder(
        "solver", "newton", problem, {"error_on_fail": False, "show_eval_warnings": False}
    )

    def solve() -> tuple[Any, bool]:
        try:
            return np.ravel(solver(x0=x0)["x"]), solver.stats()["success"]
        except RuntimeError:
            return x0, False

    return solve


def attempt(name: str, F: Any, x0: Any) -> tuple[float, bool, bool]:
    """The seconds, whether max|F| < 1e-8 was reached, and whether success was claimed."""

    def solve() -> tuple[Any, bool]:
        sol = pn.root(F, x0) if name == "pcsnewton" else scipy.optimize.root(F, x0, method=name.split()[1])
        return sol.x, sol.success

    try:
        job = by_casadi(F, x0) if name.startswith("CasADi") else solve
    except RuntimeError:
        # It refuses a system that is structurally singular.
        return 0.0, False, False
    ((seconds, (x, claim)),) = best_times(job, rounds=2)
    return seconds, bool(np.abs(F(x)).max() < 1e-8), claim


def collection() -> None:
    if not COLLECTION.exists():
        print("\nThe collection of published problems is not beside this checkout, and is left out.")
        return
    starts = [(p, x0) for p in runpy.run_path(str(COLLECTION))["PROBLEMS"] for x0 in p.starts]
    solvable, rows = np.array([p.roots != [] for p, _ in starts]), []
    for name in ("pcsnewton", "SciPy hybr", "SciPy lm", "CasADi newton"):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            seconds, solved, claimed = map(
                np.array, zip(*(attempt(name, p.F, x0) for p, x0 in starts), strict=True)
            )
        times = [1e3 * statistic(seconds[solvable]) for statistic in (np.median, np.max)]
        rows.append([name, solved.sum(), (claimed & ~solved).sum(), *times, 1e3 * seconds[~solvable].max()])
    header = [
        "solver",
        f"solved of {solvable.sum()}",
        "success claimed above 1e-8",
        "median, ms",
        "slowest, ms",
        "without a root, ms",
    ]
    table("Published problems at default settings", header, rows)


def main() -> None:
    collection()
    small()


if __name__ == "__main__":
    main()
