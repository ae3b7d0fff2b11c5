"""The promise on each tolerance, over seeded random systems under random units."""

from functools import partial
from itertools import product

import numpy as np
from repro.cases.validation.report import markdown_table

from .random_systems import KINDS, Outcome, attempt
from .recording import in_parallel

SEEDS = range(24_000, 25_000)  # which neither the tests nor any tuning used
TOLERANCES = ("tol", "output_tol")


def _attempt(tolerance: str, seed: int) -> Outcome:
    turn = seed // len(KINDS)
    return attempt(seed, declared=bool(turn % 2), tolerance=tolerance, units=turn % 8 < 6)


def _totals(tolerance: str, outcomes: list[Outcome]) -> list[str]:
    silent = [each for each in outcomes if not each.warnings]
    covered = np.concatenate([each.covered.ravel() for each in outcomes]).mean()
    return [
        str(sum(each.error > 10 for each in silent)),
        str(sum(each.field_error > 10 for each in silent)) if tolerance == "tol" else "not promised",
        str(sum(each.error <= 10 for each in outcomes if each.warnings)),
        f"{covered:.1%}",
    ]


def run() -> list[str]:
    outcomes = {tolerance: in_parallel(partial(_attempt, tolerance), SEEDS) for tolerance in TOLERANCES}
    rows = []
    notable = []
    for kind, tolerance in product(KINDS, TOLERANCES):
        own = [each for each in outcomes[tolerance] if each.kind == kind.__name__]
        warned = sum(bool(each.warnings) for each in own)
        worst = max(each.error for each in own)
        rows.append([kind.__name__, f"`{tolerance}`", len(own), warned, f"{worst:.2g}", max(each.size for each in own)])
    for tolerance in TOLERANCES:
        for seed, each in zip(SEEDS, outcomes[tolerance], strict=True):
            if each.warnings or each.error > 10 or (tolerance == "tol" and each.field_error > 10):
                said = each.warnings[0] if each.warnings else "no warning."
                notable.append(f"- Seed {seed}, {each.kind}, under `{tolerance}`, error {each.error:.2g} tol: {said}")
    measures = [
        "An output is above 10 tol, with no warning",
        "A field of `solve` is above 10 tol, with no warning",
        "A warning, although all is within 10 tol",
        "Estimates that reach a tenth of the true error",
    ]
    totals = zip(measures, *(_totals(tolerance, outcomes[tolerance]) for tolerance in TOLERANCES), strict=True)
    return [
        "# The promise on the tolerances",
        "",
        f"`build_model` on {len(SEEDS)} seeded systems under each tolerance, half of them with nothing declared. They "
        "are dense or sparse, with identity rows or penalties of 10³⁰, and the tolerance is from 10⁻³ to 10⁻⁸. In "
        "three quarters, each row and unknown has its own unit, from 10⁻⁶ to 10⁶. The others keep any symmetry, "
        "and so test Galerkin's projection. The outputs of *skin* decay by dozens of decades, and *ports* has 4 to 12 "
        "load cases. The truth is LU in the natural units, refined in extended precision, at 41 values and at every "
        "resonance.",
        "",
        *markdown_table(["", "Tolerance", "Systems", "Warned", "Worst error over tol", "Largest basis"], rows),
        *markdown_table(["", "`tol`", "`output_tol`"], map(list, totals)),
        *(["These systems warned or missed:", "", *notable, ""] if notable else []),
    ]
