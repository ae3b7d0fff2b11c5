"""The candidates for a matrix's dependence on one parameter. `forms.py` has their interface."""

from dataclasses import replace
from functools import partial

from .exponentials import exponentials
from .forms import Candidate
from .poles import polynomial, vector_fit
from .roots import with_roots
from .variables import Variable

# The share of the samples that goes to poles. A matrix of r independent functions determines r / (r + 1).
SHARES = (0.5, 0.67, 0.8, 1)


def catalogue(plain: Variable, *, with_kernels: bool) -> dict[str, Candidate]:
    """Simplest first."""
    squared, log, root = (replace(plain, form=form) for form in ("({}**2)", "log({})", "sqrt({})"))
    is_wide, is_positive = plain.high > 1.5 * plain.low >= 0, plain.low > 0
    found: dict[str, Candidate] = {
        f"polynomial in {variable.form}": partial(polynomial, variable)
        for variable in [plain, *[log] * (is_wide and is_positive), *[squared, root] * is_wide]
    }
    for variable in [plain, *[squared] * is_wide, *[log] * (plain.high > 30 * plain.low > 0)]:
        for share in SHARES if variable is plain else SHARES[1::2]:
            found[f"{share} poles in {variable.form}"] = partial(vector_fit, variable, share, 1 + (variable is plain))
    for inner in (plain, *[squared] * (plain.low >= 0)):
        for count in (1, 2, 3):
            found[f"{count} roots in {inner.form}"] = partial(with_roots, plain, inner, count)
    if with_kernels:
        found["growth"] = partial(exponentials, plain, "growth", False)
        found["waves"] = partial(exponentials, plain, "waves", False)
        found["real weights"] = partial(exponentials, plain, "waves", True)
    return found
