"""Error against the number of assemblies: `plan`, `learn`, the paper's procedure, Chebyshev, AAA and the SVD bound."""

import itertools
import warnings
from functools import cached_property, reduce
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from repro.cases.runs import relative_error
from repro.cases.validation.report import markdown_table
from scipy.interpolate import BarycentricInterpolator

import repro
from repro.acoustics.plots.pictures import save_figure
from repro.declaration.parameters import Domain
from repro.formats.results import write_rows

from . import families
from .families import Family
from .recording import RESULTS
from .rival import set_valued_aaa

LEVEL = 1e-10
FLOOR = 2e-15  # an exact result is drawn here
TESTED = 400
STRETCHES = 10
WIDEST_GAPS = 3
PLAN = "repro.plan"
PAPER = "the paper's procedure"
CHEBYSHEV = "Chebyshev"
BOUND = "SVD bound"
LEARN = "repro.learn, with its checks"
PHASE = "repro.learn with a phase"
AAA = "set-valued AAA"
STYLES = {PLAN: ("#0b5cad", "o-"), PAPER: ("#d95f02", "s-"), CHEBYSHEV: ("#1b9e77", "^-"), BOUND: ("black", "--")}
STYLES |= {LEARN: ("#c2185b", "D-"), PHASE: ("#b8860b", "*-"), AAA: ("#7570b3", "v-")}

Curve = dict[int, float]


class Comparison:
    """Each method's worst relative error over values off the trial set."""

    def __init__(self, family: Family) -> None:
        self.family = family
        self.domain = Domain.from_trial(family.trial)
        self.rows = self.domain.between(TESTED, np.random.default_rng(7))
        self.exact = np.array([family.assemble(mu) for mu in self.domain.public(self.rows)])
        self.norms = np.linalg.norm(self.exact, axis=1)
        self._learned: dict[tuple[float, bool], tuple[int, float]] = {}

    def worst(self, approximations: np.ndarray) -> float:
        return float((np.linalg.norm(approximations - self.exact, axis=1) / self.norms).max())

    def planned(self, plan: repro.Plan) -> tuple[int, float]:
        return len(plan.nodes), self.worst(np.array(list(plan.build(self.family.assemble, check=0).at(self.rows))))

    def ours(self, **options: float) -> tuple[int, float]:
        return self.planned(repro.plan(self.family.terms, self.family.trial, real=True, **options))  # type: ignore[arg-type]

    @cached_property
    def asked(self) -> tuple[int, float]:
        return self.ours(tol=LEVEL)

    def paper(self, size: int) -> tuple[int, float]:
        return self.planned(
            repro.plan_two_stage(self.family.paper_terms, self.family.trial, **self.family.paper_sizes(size))
        )

    def chebyshev(self, count: int) -> tuple[int, float]:
        unit = (1 - np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2
        axes = [low + (high - low) * unit for low, high in zip(self.domain.low, self.domain.high, strict=True)]
        cardinals = [BarycentricInterpolator(axis, np.eye(count))(x) for axis, x in zip(axes, self.rows.T, strict=True)]
        weights = reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(TESTED, -1), cardinals)
        nodes = self.domain.public(np.array(list(itertools.product(*axes))))
        return len(nodes), self.worst(weights @ np.array([self.family.assemble(mu) for mu in nodes]))

    @cached_property
    def _wholes(self) -> list[Any]:
        return list(map(self.family.whole or self.family.assemble, self.domain.public(self.rows[:100])))

    def learned(self, tol: float, distances: np.ndarray | None = None) -> tuple[int, float]:
        """`Phase` takes whole matrices. For sampled rows, the phase is divided out here as it would be there."""
        matrix = self.family.whole or self.family.assemble
        calls = []
        mus = self.domain.public(self.rows[:100])

        def envelope(mu: Any, whole: Any) -> Any:
            return whole if distances is None else whole * np.exp(-1j * mu * distances)

        def counted(mu: Any) -> Any:
            calls.append(mu)
            return envelope(mu, matrix(mu))

        key = tol, distances is None
        if key not in self._learned:
            surrogate = repro.learn(counted, self.family.trial, tol, progress=None)
            self._learned[key] = (
                len(calls),
                max(map(relative_error, surrogate.at(mus), map(envelope, mus, self._wholes))),
            )
        return self._learned[key]

    def learning_curve(self, distances: np.ndarray | None = None) -> Curve:
        points = (self.learned(tol, distances) for tol in (1e-3, 1e-6, 1e-8, LEVEL, 1e-11))
        return dict(sorted(points, key=lambda point: (point[0], -point[1])))

    def aaa(self) -> Curve:
        """On ever finer Chebyshev grids. Every sample is an assembly."""
        curve: Curve = {}
        if self.domain.dimension == 1:
            for count in sorted({int(4 * 1.12**k) for k in range(31)}):
                mus = (
                    self.domain.low
                    + (self.domain.high - self.domain.low) * (1 - np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2
                )
                values = np.vstack([[self.family.assemble(mu) for mu in mus], self.exact])
                curve[count] = self.worst(
                    set_valued_aaa(np.r_[mus, self.rows[:, 0]], values, list(range(count)), 1e-13)[count:]
                )
                if curve[count] < LEVEL / 10:
                    break
        return curve

    def bound(self) -> Curve:
        """No space of that dimension has a lower mean square error, so none has a lower worst one.

        A complex assembly gives two real matrices, so it counts for two dimensions.
        """
        table = self.exact / self.norms[:, None]
        each = 1 + np.iscomplexobj(self.exact)
        sigma = np.linalg.svd(np.vstack([table.real, table.imag]), compute_uv=False)
        sizes = range(min(self.family.sizes[0], 2), self.family.sizes[-1] + 1)
        tails = {size: float(np.linalg.norm(sigma[each * size :]) / np.sqrt(TESTED)) for size in sizes}
        return {size: max(tail, 2e-15) for size, tail in tails.items() if tails.get(size - 1, 1) > 2e-15}

    def curves(self) -> dict[str, Curve]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", repro.AccuracyWarning)
            return {
                PLAN: dict(sorted((dict([self.asked]) | dict(self.ours(size=n) for n in self.family.sizes)).items())),
                LEARN: self.learning_curve(),
                PHASE: {} if self.family.distances is None else self.learning_curve(self.family.distances),
                PAPER: dict(map(self.paper, self.family.sizes)),
                CHEBYSHEV: dict(map(self.chebyshev, self.family.degrees)),
                AAA: self.aaa(),
                BOUND: self.bound(),
            }


def needed(curve: Curve) -> float:
    return min((size for size, error in curve.items() if error <= LEVEL), default=np.inf)


def _count(curve: Curve) -> str:
    if needed(curve) < np.inf:
        return f"{needed(curve):g}"
    return f"over {max(curve)}" if curve else "-"


def against_fresh_assemblies(family: Family, size: int) -> float:
    """Built from the true assembler, and measured against it where it is worst in each stretch of the band."""
    assert family.fresh is not None
    plan = repro.plan(family.terms, family.trial, size=size, real=True)
    surrogate = plan.build(family.fresh, check=0, progress="Snapshots")
    on_substitute = plan.build(family.assemble, check=0)
    errors = np.array([relative_error(on_substitute(mu), family.assemble(mu)) for mu in family.trial])
    stretches = errors.reshape(STRETCHES, -1)
    mus = family.trial.reshape(STRETCHES, -1)[np.arange(STRETCHES), stretches.argmax(axis=1)]
    return max(relative_error(surrogate(mu), family.fresh(mu)) for mu in mus)


def on_whole_matrices() -> tuple[int, float]:
    """What a user's call takes on Mesh 1, on real matrices: its assemblies, and its worst error against fresh ones."""
    assemble, trial, phase = families.whole_mesh_1()
    calls = []

    def counted(mu: float) -> np.ndarray:
        calls.append(mu)
        return assemble(mu)

    surrogate = repro.learn(counted, trial, LEVEL, phase=phase)
    nodes = np.sort(surrogate.nodes)
    between = ((nodes[1:] + nodes[:-1]) / 2)[np.argsort(np.diff(nodes))[-WIDEST_GAPS:]]
    return len(calls), max(relative_error(surrogate(mu), assemble(mu)) for mu in between)


def draw(results: dict[str, dict[str, Curve]], name: str) -> None:
    height = len(results) // 3 + 1
    figure = Figure((10, 3 * height), layout="constrained")
    grid = list(figure.subplots(height, 3).flat)
    panels, key = grid[: len(results)], grid[len(results)]
    for index, (axes, (title, curves)) in enumerate(zip(panels, results.items(), strict=True)):
        for method, curve in curves.items():
            colour, style = STYLES[method]
            errors = np.maximum(list(curve.values()), FLOOR)
            axes.semilogy(list(curve), errors, style, color=colour, label=method, markersize=2.5, lw=1.1)
        axes.set_xlim(left=0)
        axes.set(xlabel="Assemblies", ylabel="Worst relative error" if index % 3 == 0 else "", ylim=(1e-15, 1))
        axes.set_title(title + (" (sampled rows)" if title.startswith("Aircraft") else ""), fontsize=10)
        axes.locator_params(axis="x", integer=True)
        axes.grid(alpha=0.3)
    key.set_axis_off()
    key.legend(*panels[0].get_legend_handles_labels(), loc="center", frameon=False, fontsize=11)
    save_figure(figure, RESULTS / name)


def draw_counts(results: dict[str, dict[str, Curve]], name: str) -> None:
    """Most of these families reach round-off in a step or two, so their curves would say no more than their counts."""
    figure = Figure((9, 8), layout="constrained")
    methods = [BOUND, PLAN, PAPER, LEARN, AAA, CHEBYSHEV]
    grid = figure.subplots(-(-len(results) // 2), 2, sharey=True, squeeze=False)
    for axes, (title, curves) in zip(grid.flat, results.items(), strict=False):
        counts = [min(needed(curves[method]), max(curves[method], default=0)) for method in methods]
        bars = axes.barh(methods, counts, color=[STYLES[method][0] for method in methods])
        axes.bar_label(
            bars, [_count(curves[method]).replace("-", "one parameter only") for method in methods], padding=3
        )
        axes.set(xlim=(0, 1.25 * max(counts)), xticks=[], ylim=(len(methods) - 0.4, -0.6))
        axes.set_title(title, fontsize=10, loc="left")
        axes.spines[["top", "right", "bottom"]].set_visible(False)
    for axes in grid.flat[len(results) :]:
        axes.set_axis_off()
    figure.suptitle("Assemblies for a worst relative error of $10^{-10}$. Each panel has its own scale")
    save_figure(figure, RESULTS / name)


def measured(family: Family) -> tuple[dict[str, Curve], list[str], str]:
    """Its curves, its counts for a requested tolerance, and a note."""
    comparison = Comparison(family)
    note = family.note
    asked = [comparison.asked, comparison.learned(1e-6), comparison.learned(LEVEL)]
    asked += [] if family.distances is None else [comparison.learned(LEVEL, family.distances)]
    if family.fresh is not None:
        size = 24 if family.title.endswith("Mesh 1") else 40
        note += f" Against fresh rows, `plan(size={size})` is within {against_fresh_assemblies(family, size):.1e}."
    return comparison.curves(), [*(f"{count} ({error:.0e})" for count, error in asked), "-"][:4], note


def run() -> list[str]:
    makers = (families.one_dimensional, families.mesh_1, families.mesh_2, families.flow_case, families.two_parameters)
    results = {}
    asked = []
    notes = []
    for family in itertools.chain((make() for make in makers), families.others()):
        results[family.title], counts, note = measured(family)
        asked.append([family.title, *counts])
        if note:
            notes.append(f"- {family.title}. {note}")
    draw(dict(list(results.items())[: len(makers)]), "assemblies.png")
    draw_counts(dict(list(results.items())[len(makers) :]), "assemblies_more.png")
    points = ([title, m, *point] for title, curves in results.items() for m in curves for point in curves[m].items())
    write_rows(RESULTS / "assemblies.csv", ["family", "method", "assemblies", "error"], points)
    known = [
        [title, *(_count(each[m]) for m in (PLAN, PAPER, CHEBYSHEV, AAA, BOUND))] for title, each in results.items()
    ]
    mesh_1 = results["Aircraft, Mesh 1"]
    whole_count, whole_error = on_whole_matrices()
    return [
        "# Assemblies",
        "",
        "How many whole matrices must be assembled to know A(μ) over a range? The error is relative, in the Frobenius "
        "norm, and the worst over the range. `plan` is told the terms, and `learn` is told nothing. The nearest rival "
        "that is told nothing is set-valued AAA, a rational interpolation of all entries with shared poles. On Mesh 1 "
        f"it needs {_count(mesh_1[AAA])} assemblies for {LEVEL:g}, and Chebyshev interpolation needs "
        f"{_count(mesh_1[CHEBYSHEV])}.",
        "",
        "![Error against assemblies](assemblies.png)",
        "",
        "## Asking for a tolerance",
        "",
        "This is what a user gets. Each cell has the number of assemblies and, in brackets, the worst error that they "
        f"gave: at {TESTED} values for `plan`, and at 100 for `learn`. Only `learn` counts its check assemblies.",
        "",
        *markdown_table(["", "`plan`, 1e-10", "`learn`, 1e-6", "`learn`, 1e-10", "`learn` with a phase, 1e-10"], asked),
        "The aircraft's errors are [estimated from sampled rows](#substitutes). On the whole matrices of Mesh 1, "
        f"`learn` with a `Phase` and `tol={LEVEL:g}` takes {whole_count} assemblies, checks included. It is within "
        f"{whole_error:.0e} of fresh assemblies in the {WIDEST_GAPS} widest gaps between its nodes.",
        "",
        "## With hindsight",
        "",
        f"These are the fewest assemblies, among the sizes in `assemblies.csv`, that bring the worst error to "
        f"{LEVEL:g}. Every method is stopped by its true error, which a user would not know. AAA's sizes rise in "
        "steps of about 12 %, so it may need a few less.",
        "",
        *markdown_table(["", "`plan`", "The paper", "Chebyshev", "AAA", "SVD bound"], known),
        "![The counts for the other families](assemblies_more.png)",
        "",
        "**The SVD bound** holds for sums of fixed matrices under scalar weights: none reaches that error with fewer "
        "assemblies. It comes from the singular values of the tested matrices, and counts a complex assembly "
        "as two matrices. A surrogate with [a phase](../../docs/phase.md) weighs each entry apart, so it can pass the "
        "bound.",
        "",
        "**Where we lose.** `learn` usually needs more assemblies than a declaration, most of all with several "
        "parameters. On the 1D problem, the flow case and the easiest families, its checks put it above AAA, which "
        "stops here at a known error. `plan` gains little over the paper on real matrices, and is furthest from the "
        "bound with several parameters or a perfectly matched layer.",
        "",
        "## Substitutes",
        "",
        "For the boundary element families, a surrogate at round-off replaces the assembler in the curves. "
        "`Phase` takes whole matrices, so on sampled rows the benchmark divides the phase out itself, and calls the "
        "same learner.",
        "",
        *notes,
        "",
    ]
