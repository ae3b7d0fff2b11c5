"""Why Figure 7 lies below the paper's curve. One thing changes at a time, with Figure 5 as the control."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
from matplotlib.figure import Figure
from repro.cases.aircraft.problem import TRIAL_1, TRIAL_2, aircraft, sampled_distances, sampled_rows
from repro.cases.drawing import OURS, PAPER, error_axes, legend_below
from repro.cases.reference import FLOOR, paper_curve
from repro.cases.rounding import to_digits
from repro.cases.runs import from_hertz, relative_error, to_hertz
from repro.cases.validation.report import markdown_table

import repro
from repro import Plan
from repro.acoustics.bem.boundary import BoundaryOperators
from repro.acoustics.geometry.surface import Surface
from repro.acoustics.plots.pictures import save_figure
from repro.interpolation.weights import TwoStageWeights

from .recording import RESULTS

ROWS = 8
SMALLEST_EDGE = 6.53e-3  # Table 1
AS_DRAWN = "As in our figure"
CANDIDATES = ("Diameter larger by 5%", "Frequencies rounded to 12 digits")
FIGURES = {7: ("aircraft_2", TRIAL_2, 50, 50), 5: ("aircraft_1", TRIAL_1, 30, 32)}


@dataclass(frozen=True)
class Setting:
    plan: Plan
    assemble: Callable[[float], np.ndarray]
    weights: Callable[[Plan, np.ndarray], np.ndarray] = lambda plan, mus: plan.rule(mus[:, None])

    def errors(self, mus: np.ndarray) -> np.ndarray:
        snapshots = np.array([self.assemble(mu) for mu in self.plan.nodes])
        matrices = (np.tensordot(weights, snapshots, 1) for weights in self.weights(self.plan, mus))
        return np.array([relative_error(matrix, self.assemble(mu)) for matrix, mu in zip(matrices, mus, strict=True)])


def by_explicit_inverses(plan: Plan, mus: np.ndarray) -> np.ndarray:
    """The same weights, with each triangular matrix inverted once where we substitute."""
    rule = _rule(plan)
    lambdas = rule.z.kernels[0].table(mus[:, None]) @ np.linalg.inv(rule.z.matrices[0]).T
    z = np.hstack([lambdas, mus[:, None] ** 2 * lambdas])[:, rule.indices]
    return z @ np.linalg.inv(rule.coefficients).T @ np.linalg.inv(rule.matrix)


def by_pivoted_lu(plan: Plan, mus: np.ndarray) -> np.ndarray:
    """The same weights, from the interpolation conditions on z, with no use of the second stage's basis."""
    rule = _rule(plan)
    at_nodes, wanted = (rule.z(rows)[:, rule.indices].T for rows in (plan.node_rows, mus[:, None]))
    return np.linalg.solve(at_nodes, wanted).T


def _rule(plan: Plan) -> TwoStageWeights:
    assert isinstance(plan.rule, TwoStageWeights)
    return plan.rule


def rounded_weights(digits: int, plan: Plan, mus: np.ndarray) -> np.ndarray:
    return to_digits(plan.rule(mus[:, None]), digits)


def with_small_edges(surface: Surface) -> Surface:
    """Round every second sampled vertex, the neighbours move in to the paper's smallest edge."""
    vertices = surface.vertices.copy()
    for centre in sampled_rows(surface, ROWS)[::2]:
        ring = np.setdiff1d(surface.triangles[(surface.triangles == centre).any(axis=1)], centre)
        spokes = vertices[ring] - vertices[centre]
        vertices[ring] = vertices[centre] + SMALLEST_EDGE * spokes / np.linalg.norm(spokes, axis=1, keepdims=True)
    return Surface(vertices, surface.triangles)


def settings(name: str, trial: np.ndarray, d_g: int, d_z: int) -> Iterator[tuple[str, Setting]]:
    def plan(distances: np.ndarray) -> Plan:
        return repro.plan_two_stage([repro.Kernel("exp(1j*mu*x)", distances, [1, "mu**2"])], trial, d_g=d_g, d_z=d_z)

    def rows_of(surface: Surface) -> Callable[[float], np.ndarray]:
        return cache(BoundaryOperators(surface, sampled_rows(surface, ROWS)).hypersingular)

    surface = aircraft(name)
    distances = sampled_distances(surface)
    drawn = Setting(plan(distances), rows_of(surface))
    yield AS_DRAWN, drawn
    yield "Distances without r = 0 and the diameter", replace(drawn, plan=plan(distances[1:-1]))
    yield "Distances evenly spaced", replace(drawn, plan=plan(np.linspace(0, surface.diameter, 10_001)))
    yield "Round-off: both stages by explicit inverses", replace(drawn, weights=by_explicit_inverses)
    yield "Round-off: the second stage by pivoted LU", replace(drawn, weights=by_pivoted_lu)
    yield (
        CANDIDATES[1],
        replace(
            drawn,
            assemble=lambda mu: drawn.assemble(
                mu * float(f"{to_hertz(np.array(mu)):.12g}") / float(to_hertz(np.array(mu)))
            ),
        ),
    )
    for digits in (12, 11):
        yield f"Weights rounded to {digits} digits", replace(drawn, weights=partial(rounded_weights, digits))
    yield "Edges of 6.53 mm at half of the sampled rows", replace(drawn, assemble=rows_of(with_small_edges(surface)))
    for scale in (1.02, 1.05):
        larger = rows_of(Surface(scale * surface.vertices, surface.triangles))
        yield f"Diameter larger by {scale - 1:.0%}", Setting(plan(scale * distances), larger)


def draw(curves: dict[int, dict[str, np.ndarray]], mus: dict[int, np.ndarray]) -> None:
    figure = Figure((9, 6.5), layout="constrained")
    for row, label in zip(figure.subplots(2, 2, sharex="col", sharey=True), CANDIDATES, strict=True):
        for axes, number in zip(row, FIGURES, strict=True):
            axes.plot(*paper_curve(f"fig{number}_matrix_error"), color=PAPER, linewidth=0.8, label="Casenave et al.")
            errors = np.maximum(curves[number][label], FLOOR)
            axes.plot(to_hertz(mus[number]), errors, color=OURS, linewidth=1, label="ours, with that one change")
            axes.set(xlabel="Frequency (Hz)", ylabel="Relative error of the matrix")
            axes.label_outer()
            error_axes(axes, f"Figure {number}. {label}")
    legend_below(figure, axes)
    save_figure(figure, RESULTS / "figure7.png")


def run() -> list[str]:
    mus = {}
    curves = {}
    for number, (name, trial, d_g, d_z) in FIGURES.items():
        hertz, errors = paper_curve(f"fig{number}_matrix_error")
        mus[number] = from_hertz(hertz, trial)
        curves[number] = {"The paper": errors}
        for label, setting in settings(name, trial, d_g, d_z):
            curves[number][label] = setting.errors(mus[number])
    draw(curves, mus)
    rows = [
        [label, *(f"{statistic(errors):.1e}" for errors in pair for statistic in (np.max, np.median))]
        for label, *pair in zip(curves[7], curves[7].values(), curves[5].values(), strict=True)
    ]
    return [
        "# Figure 7, one change at a time",
        "",
        f"The relative error of the matrix at the paper's frequencies, **estimated** from {ROWS} sampled rows. "
        "Figure 5 is the control: it agrees with the paper already, so the true cause must leave it about where it is. "
        "[The deviations](../../docs/deviations.md#figure-7) say what follows.",
        "",
        *markdown_table(["", "Figure 7, worst", "Figure 7, median", "Figure 5, worst", "Figure 5, median"], rows),
        "![The two changes that reach the paper's level](figure7.png)",
        "",
    ]
