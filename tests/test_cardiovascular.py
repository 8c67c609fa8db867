"""The circulation model and its command."""

from pathlib import Path

import numpy as np
import pytest
from systems import close

import pcsnewton as pn
from pcsnewton._cli import main
from pcsnewton.models import cardiovascular as cv


def table(name):
    rows = np.loadtxt(Path(__file__).parent / "data" / f"{name}.csv", delimiter=",", skiprows=1, ndmin=2)
    return rows[:, 0], rows[:, 1:].T


@pytest.mark.parametrize(
    ("h", "steps", "kinks", "newton_steps"),
    [("1e-3", 1580, 34, 2100), ("1e-4", 15_800, 36, 16_300), ("1e-5", 158_000, 36, 158_200)],
)
def test_the_euler_tables(h, steps, kinks, newton_steps):
    t, y = table(f"euler_h{h}")
    sol = cv.simulate(h=float(h), t_eval=t)
    close(sol.y, y, 1e-9)
    close(sol.y[:14].sum(axis=0), 5138.8)
    assert (sol.stats.steps, len(sol.crossings), sol.stats.general_solves) == (steps, kinks, 0)
    assert sol.stats.factorizations == sol.stats.newton_steps <= newton_steps


def test_long_steps_are_all_solved():
    state = dict(zip(cv.STATES, cv.simulate(8, h=0.02).y[:, -1], strict=True))
    close([state["v_lv"], state["p_sa1"]], [103.122505, 64.785946], 1e-8)


@pytest.mark.parametrize(("tol", "steps"), [(1e-4, 1750), (1e-6, 3500), (1e-8, 7000)])
def test_adaptive_steps(tol, steps):
    sol = cv.simulate(h=None, rtol=tol, atol=tol)
    close(sol.y[:, -1:], table("exact_end")[1], tol / 5)
    assert sol.stats.steps < steps
    assert (sol.crossings.switch < 8).sum() == 36


def test_the_trapezoidal_rule():
    close(cv.simulate(method="trapezoidal").y[:, -1:], table("exact_end")[1], 1e-4)


def test_a_slow_heart_beats_once_per_period():
    sol = cv.simulate(1.99, h=1e-3, parameters=cv.Parameters(t_h=2.0))
    assert sol.y[cv.STATES.index("p_lv"), sol.t > 0.8].max() < 20


def test_a_sweep_equals_its_single_runs():
    periods, times = np.linspace(0.6, 1, 11), [0.3, 1.0]
    batch = cv.sweep({"t_h": periods, "R_sa3": 0.7}, 1.0, h=1e-3, t_eval=times)
    for y, t_h in zip(batch.y, periods, strict=True):
        close(y, cv.simulate(1.0, h=1e-3, parameters=cv.Parameters(t_h=t_h, R_sa3=0.7), t_eval=times).y, 1e-9)


def test_the_step_systems_are_locally_coherently_oriented():
    def step(y, old, t):
        return cv.residual(t, y, (y - old) / 1e-3)

    sol = cv.simulate(h=1e-3)
    f = pn.trace(step, sol.y[:, 1], args=(sol.y[:, 0], 0.0))
    assert (f.n, f.s) == (42, 8)
    for t, old, y in zip(sol.t[1:], sol.y.T, sol.y.T[1:], strict=False):
        assert pn.analysis.coherently_oriented(pn.linearize(f, y, args=(old, t)), at=y).holds


def test_the_command_reports_and_writes(tmp_path, capsys):
    files = ["--csv", str(tmp_path / "run.csv"), "--figures", str(tmp_path / "pictures")]
    assert main(["cardio", "--step", "1e-3", "--every", "0.02", *files]) == 0
    report = capsys.readouterr().out
    assert "kinks crossed   34" in report
    assert "stroke volume   49." in report
    close(np.loadtxt(tmp_path / "run.csv", delimiter=",", skiprows=1)[:, 1:].T, table("euler_h1e-3")[1], 1e-9)
    assert {path.stem for path in (tmp_path / "pictures").iterdir()} == {
        "wiggers_left",
        "wiggers_right",
        "valves",
    }


@pytest.mark.parametrize("flags", ["--method bdf", "--rtol 1e-4", "--method trapezoidal"])
def test_the_command_takes_methods_and_constants(flags, capsys):
    assert main(["cardio", "--t_h", "0.6", "--R-sa3", "1", *flags.split()]) == 0
    assert "100 beats a minute" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--step 0", "h must be positive"),
        ("--duration -1", "duration must"),
        ("--C_sa1 0", "C_sa1 must"),
        ("--method bdf --step 0.1", "--step is for"),
        ("--every 0", "--every"),
        ("--csv no/such/folder.csv", "cannot write"),
    ],
)
def test_the_command_names_a_bad_flag(flags, cause, capsys):
    assert main(["cardio", *flags.split()]) == 2
    assert cause in capsys.readouterr().err
