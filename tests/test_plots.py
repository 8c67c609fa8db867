"""The pictures show the data that they are given."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from systems import close, counterexample, rectifier

import pcsnewton as pn


@pytest.fixture(autouse=True)
def closed_afterwards():
    yield
    plt.close("all")


def lines(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def test_a_trajectory_with_its_crossings():
    sol = pn.solve_ivp(rectifier, (0, 2), [0])
    (ax,) = pn.plot.trajectory(sol, labels=["voltage"]).axes
    close(lines(ax)["voltage"].T, [sol.t, sol.y[0]])
    close([segment[0, 0] for segment in ax.collections[0].get_segments()], sol.crossings.time)


def test_a_model_of_one_unknown():
    def F(x):
        return abs(x * x - 1) - 0.5

    sol = pn.root(F, 2.0)
    drawn = lines(pn.plot.model(F, 2.0, result=sol, lower=0, upper=3).axes[0])
    close(drawn["its kinks"], [[1.25, -0.5]], 0.02)
    close(drawn["iterates"][:, :1], sol.iterates)


def test_a_model_of_two_unknowns_and_the_history():
    sol = pn.root(counterexample, [0.1, 0.5])
    figure = pn.plot.model(counterexample, [0.1, 0.5], [0.2, 0.3], result=sol)
    assert figure.axes[1].get_title() == "secant model, component 0"
    close(lines(figure.axes[0])["iterates"], sol.iterates)
    close(lines(pn.plot.convergence(sol, labels=["tangent"]).axes[0])["tangent"][0], [0, np.hypot(0.1, 0.5)])
    with pytest.raises(ValueError, match="one or two"):
        pn.plot.model(abs, [1, 2, 3])
