"""The examples, figures and table of "An Open Newton Method for Piecewise Smooth Systems"."""

import warnings

import matplotlib.pyplot as plt
import numpy as np

import pcsnewton as pn
from pcsnewton import analysis
from pcsnewton.models import cardiovascular as cv


def linearization_modes() -> None:
    def F(x: float) -> float:
        return max(x * x - 1, np.sin(2 * x)) - 0.25

    pn.plot.model(F, 1.0, lower=0, upper=2).savefig("tangent_mode.png")
    pn.plot.model(F, 0.8, 1.7, lower=0, upper=2).savefig("secant_mode.png")


def abs_normal_form() -> None:
    anf = pn.linearize(lambda x: [x[0] + abs(x[0] - x[1]) + abs(x[0] - abs(x[1])), x[1]], [0, 0])
    print("[[Z, L], [J, Y]] of the first example:")
    print(np.block([[anf.Z.toarray(), anf.L.toarray()], [anf.J.toarray(), anf.Y.toarray()]]))


def counterexample() -> None:
    def F(x: np.ndarray) -> list[float]:
        return [x[0] + max(x[1] ** 2 - max(x[0], 0), 0), x[1]]

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pn.ConvergenceWarning)
        for method in ("tangent", "secant", "semismooth"):
            sol = pn.root(F, [0.1, 0.5], method=method, safeguard=False)
            print(f"counterexample, {method}: {sol.status.name} after {sol.nit} steps")
    print(analysis.certify(F, [0, 0]))
    pn.plot.model(F, [0, 0], result=pn.root(F, [0.1, 0.5]), lower=-1, upper=1).savefig("counterexample.png")


def more_roots_by_perturbation() -> None:
    def F(x: float, fold: float) -> float:
        return x - fold * (abs(x + 0.2) - abs(x - 0.2))

    figure, axes = plt.subplots(1, 2, sharey=True, figsize=(7, 3), layout="constrained")
    for ax, fold in zip(axes, (0.0, 1.0), strict=True):
        roots, x = pn.linearize(F, 0.0, args=(fold,)).roots(), np.linspace(-1, 1, 201)
        ax.plot(x, F(x, fold), x, 0 * x, roots, 0 * roots, "ko")
        ax.set_title(f"{len(roots)} root(s), degree {analysis.degree(pn.linearize(F, 0.0, args=(fold,)))}")
    figure.savefig("perturbation.png")


def unstable_bijectivity() -> None:
    for c in (0, -0.01):
        anf = pn.AbsNormalForm(c=[-c, 0], Z=[[1], [1]], L=[[0, 0], [1, 0]], b=[0], J=[[0.5]], Y=[[-0.5, 0.5]])
        print(f"unstable bijectivity, c = {c}: S = {anf.to_ave()[0].tolist()}")
        print(f"  bijective? {analysis.bijective(anf)}\n  stably? {analysis.stably_bijective(anf)}")


def compartments() -> None:
    figure, ax = plt.subplots(figsize=(5, 5), layout="constrained")
    angles = np.linspace(np.pi, -np.pi, 15)
    places = np.column_stack([np.cos(angles), np.sin(angles)])
    valves = {"la": "MV", "lv": "AV", "ra": "TV", "rv": "PV"}
    for name, here, following in zip(cv.COMPARTMENTS, places, places[1:], strict=False):
        ax.text(*here, name, ha="center", va="center", bbox={"boxstyle": "circle", "facecolor": "white"})
        ax.annotate("", following, here, arrowprops={"arrowstyle": "->", "shrinkA": 15, "shrinkB": 15})
        ax.text(*0.43 * (here + following), valves.get(name, ""), ha="center", va="center", color="tab:red")
    ax.set(xlim=(-1.2, 1.2), ylim=(-1.2, 1.2), aspect=1)
    ax.axis("off")
    figure.savefig("compartments.png")


def circulation() -> None:
    sol = cv.simulate(h=1e-4)
    for side in ("left", "right"):
        pn.plot.wiggers(sol, side).savefig(f"wiggers_{side}.png")
    pn.plot.valves(sol).savefig("valves.png")
    print("systems solved to a backward error of 1e-13, from an extrapolated guess, in")
    print(f"{'h':>8}{'1 step':>10}{'2 steps':>10}{'more':>10}")
    for h in (1e-3, 1e-4, 1e-5):
        _, one, two, *more = cv.simulate(h=h, t_eval=[1.58]).stats.newton_histogram
        print(f"{h:8.0e}{one:10}{two:10}{sum(more):10}")


linearization_modes()
abs_normal_form()
counterexample()
more_roots_by_perturbation()
unstable_bijectivity()
compartments()
circulation()
