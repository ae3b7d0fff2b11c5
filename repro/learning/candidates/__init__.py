"""The candidates for a matrix's dependence on one parameter. `forms.py` has their interface."""

from dataclasses import replace
from functools import partial

from .exponentials import exponentials
from .forms import Candidate
from .poles import polynomial, with_poles
from .singular import with_singularities
from .variables import Variable


def catalogue(plain: Variable, *, with_kernels: bool) -> dict[str, Candidate]:
    """Simplest first. A function of the parameter joins only where it is defined, and far from linear."""
    is_wide = plain.high > 1.5 * plain.low >= 0
    variables = [plain]
    if is_wide and plain.low > 0:
        variables.append(replace(plain, form="log({})"))
    if is_wide:
        variables.append(replace(plain, form="({}**2)"))
    found: dict[str, Candidate] = {f"polynomial in {each.words}": partial(polynomial, each) for each in variables}
    found |= {f"rational in {each.words}": partial(with_poles, each, None) for each in variables}
    # Waves beside the poles raise the rank without telling anything of them, so one fit counts on two functions only.
    found["rational, with fewer poles"] = partial(with_poles, plain, 2)
    found["singular"] = partial(with_singularities, plain)
    if with_kernels:
        found["growth"] = partial(exponentials, plain, "growth", False)
        found["waves"] = partial(exponentials, plain, "waves", False)
        found["real weights"] = partial(exponentials, plain, "waves", True)
    return found
