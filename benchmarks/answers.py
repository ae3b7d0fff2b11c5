"""The promise on `tol`, over seeded random systems under random units."""

from itertools import product

import numpy as np
from repro.cases.validation.report import markdown_table

from .random_systems import KINDS, Outcome, attempt
from .recording import in_parallel

SEEDS = range(22_000, 23_000)  # which neither the tests nor any tuning used


def _is_declared(seed: int) -> bool:
    return bool(seed // len(KINDS) % 2)


def _attempt(seed: int) -> Outcome:
    return attempt(seed, declared=_is_declared(seed))


def run() -> list[str]:
    outcomes, rows = in_parallel(_attempt, SEEDS), []
    for kind, declared in product(KINDS, (True, False)):
        pairs = zip(SEEDS, outcomes, strict=True)
        own = [each for seed, each in pairs if each.kind == kind.__name__ and _is_declared(seed) == declared]
        figures = len(own), sum(bool(each.warnings) for each in own), f"{max(each.error for each in own):.2g}"
        rows.append([kind.__name__, "declared" if declared else "learned", *figures, max(each.size for each in own)])
    silent = [each for each in outcomes if not each.warnings]
    covered = np.concatenate([each.covered.ravel() for each in outcomes]).mean()
    totals = {
        "An output is above 10 tol, with no warning": sum(each.error > 10 for each in silent),
        "A field of `solve` is above 10 tol, with no warning": sum(each.field_error > 10 for each in silent),
        "A warning, although all is within 10 tol": sum(each.error <= 10 for each in outcomes if each.warnings),
        "Estimates that reach a tenth of the true error": f"{covered:.1%}",
    }
    notable = [
        f"- Seed {seed}, {each.kind}, error {each.error:.2g} tol, field {each.field_error:.2g} tol: "
        + (each.warnings[0] if each.warnings else "no warning.")
        for seed, each in zip(SEEDS, outcomes, strict=True)
        if each.warnings or max(each.error, each.field_error) > 10
    ]
    return [
        "# The promise on `tol`",
        "",
        f"`build_model` on {len(SEEDS)} seeded systems, half of them with nothing declared. They are dense or sparse, "
        "with identity rows or penalties of 10³⁰, and `tol` is from 10⁻³ to 10⁻⁸. Each row and unknown has its own "
        "unit, from 10⁻⁶ to 10⁶. The outputs of *skin* decay by dozens of decades, and *ports* has 4 to 12 load cases. "
        "The truth is LU in the natural units, refined in extended precision, at 41 values and at every resonance.",
        "",
        *markdown_table(["", "Terms", "Systems", "Warned", "Worst error over tol", "Largest basis"], rows),
        *markdown_table(["", "Measured"], map(list, totals.items())),
        *(["These systems warned or missed:", "", *notable, ""] if notable else []),
    ]
