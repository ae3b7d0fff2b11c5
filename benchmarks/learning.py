"""The honesty of `learn`, over seeded random families."""

import numpy as np
from repro.cases.validation.report import markdown_table

from .random_families import attempt
from .recording import in_parallel

SEEDS = range(14000, 15000)  # none of them was used while the method was developed


def run() -> list[str]:
    outcomes = in_parallel(attempt, SEEDS)
    rough = [each for each in outcomes if "kink" in each.kinds or "jump" in each.kinds]
    rows = []
    for name, own in (("Smooth", [each for each in outcomes if each not in rough]), ("With a kink or a jump", rough)):
        silent = [each.error for each in own if not each.warnings]
        counts = len(own), len(own) - len(silent), sum(error > 10 for error in silent)
        assemblies = [each.assemblies for each in own]
        rows.append([name, *counts, f"{max(silent, default=0):.2g}", f"{np.median(assemblies):g}", sum(assemblies)])
    failed = [
        f"{seed} ({each.kinds})"
        for seed, each in zip(SEEDS, outcomes, strict=True)
        if each.error > 10 and not each.warnings
    ]
    warned = [each for each in outcomes if each.warnings and each not in rough]
    return [
        "# Learning random families",
        "",
        f"`learn` on {len(SEEDS)} seeded sums of one to three functions: polynomials, exponentials, waves, poles, "
        "resonances, roots, logarithms, fronts, bumps, kinks and jumps. Singularities come as close as a thousandth "
        "of the range, every eighth family has two parameters, and `tol` is from 10⁻⁴ to 10⁻¹⁰. The matrices "
        "are given in random units, and the error is measured in the natural ones at 1000 values. "
        f"The seeds, {SEEDS[0]} to {SEEDS[-1]}, were not used to develop the method.",
        "",
        *markdown_table(
            [
                "",
                "Families",
                "Warned",
                "Silently above 10 · tol",
                "Worst silent error over tol",
                "Median assemblies",
                "In all",
            ],
            rows,
        ),
        *(
            [
                f"{sum(each.error <= 1 for each in warned)} of the smooth families that were warned of did meet `tol`.",
                "",
            ]
            if warned
            else []
        ),
        *([f"The seeds that are silently above 10 · tol: {', '.join(failed)}.", ""] if failed else []),
    ]
