"""Implicit Euler, for one trajectory and for a batch, beside compiled CasADi."""

from typing import Any

import numpy as np
from common import best_times, require_agreement, table
from peers import compiled_euler

import pcsnewton as pn
from pcsnewton.models import cardiovascular as cv

H, STEPS = 1e-4, 15_800


def ladder(t: Any, y: Any, yp: Any) -> Any:
    """100 stages of a capacitor and a load, each fed through a leaky diode, and all driven out of phase."""
    v, i = y[:100], y[100:]
    drop = np.concatenate([[5 * np.sin(40 * t)], v[:-1]]) - v
    phase = np.arange(100) * 2.4
    drive = np.cos(phase) * np.sin(100 * t) + np.sin(phase) * np.cos(100 * t)
    charge = 0.01 * yp[:100] - i + np.concatenate([i[1:], [0]]) + v / 10 - drive
    return np.concatenate([charge, i - np.maximum(drop / 0.1, drop / 1e3)])


def single(name: str, residual: Any, y0: Any) -> list[Any]:
    def run(function: Any, **options: Any) -> pn.Trajectory:
        return pn.solve_dae(function, (0, H * STEPS), y0, h=H, **options)

    args = (y0, 0 * y0)
    function = pn.trace(residual, 0.0, args)
    peer = compiled_euler(function, args, H, STEPS, store=True)
    (ours, sol), (theirs, y), (interpreted, _), (setup, _) = best_times(
        lambda: run(function),
        lambda: peer(y0, None),
        lambda: run(function, backend="interpreter"),
        lambda: pn.solve_dae(residual, (0, H), y0, h=H, backend="native"),
        rounds=15,
    )
    times = [1e6 * seconds / STEPS for seconds in (theirs, ours, interpreted)]
    gap = require_agreement(y, sol.y[:, 1:], 1e-5)
    return [name, len(y0), len(sol.crossings), *times, f"{theirs / ours:.1f}×", gap, 1e3 * setup]


def batch() -> None:
    random = np.random.default_rng(0)
    varied = {
        name: getattr(cv.Parameters(), name) * random.uniform(0.9, 1.1, 256)
        for name in ("R_sa3", "Emax_lv", "C_sa1", "t_h")
    }
    members = [
        cv.Parameters(**dict(zip(varied, row, strict=True))) for row in zip(*varied.values(), strict=True)
    ]
    starts, constants = np.array([cv.initial_state(member) for member in members]), np.array(members)
    # The peer is compiled for just the constants that vary.
    names = list(vars(cv.Parameters()))

    def residual(t: Any, y: Any, yp: Any, p: Any) -> Any:
        own = dict(zip(varied, p, strict=True))
        return cv.residual(
            t, y, yp, [own.get(name, value) for name, value in zip(names, constants[0], strict=True)]
        )

    rows = np.column_stack(list(varied.values()))
    args = (starts[0], 0 * starts[0], rows[0])
    peer = compiled_euler(pn.trace(residual, 0.0, args), args, H, STEPS, store=False)
    (theirs, ends), (one, sol), (two, _) = best_times(
        lambda: np.array([peer(y0, p) for y0, p in zip(starts, rows, strict=True)]),
        *(lambda w=workers: cv.sweep(varied, t_eval=[H * STEPS], workers=w) for workers in (1, 2)),
        rounds=2,
    )
    row = [
        theirs,
        one,
        f"{theirs / one:.1f}×",
        two,
        f"{one / two:.2f}×",
        require_agreement(ends, sol.y, 1e-5),
    ]
    header = ["CasADi, s", "one worker, s", "lead", "two workers, s", "gain", "difference"]
    table("256 circulation runs, final states only, tracing included", header, [row])


def main() -> None:
    header = [
        "model",
        "n",
        "kinks",
        "CasADi, µs",
        "native, µs",
        "interpreter, µs",
        "lead",
        "difference",
        "set-up, ms",
    ]
    rows = [
        single("circulation", cv.residual, cv.initial_state()),
        single("diode ladder", ladder, np.zeros(200)),
    ]
    table("Implicit Euler at h = 1e-4, per step, every step stored", header, rows)
    batch()


if __name__ == "__main__":
    main()
