"""The paper's nonintrusive procedure (sections 4.1 and 5.1): EIM on each kernel g, then EIM on z."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ..declaration.parameters import Domain, require_count, require_tolerance
from ..declaration.terms import Factor, Kernel
from ..errors import AccuracyWarning, InputError
from ..runtime.resources import free_memory
from ..runtime.threads import for_row_chunks
from .approximations import Approximation
from .eim import eim
from .scaled_terms import ScaledTerms
from .skeletons import spread
from .weights import FirstStage, TwoStageWeights


def two_stage(
    kernels: list[Kernel],
    factors: list[Factor],
    domain: Domain,
    d_g: int | Sequence[int] | None,
    d_z: int | None,
    tol: float | None,
) -> Approximation:
    sizes = _kernel_sizes(kernels, len(factors), d_g, d_z, tol)

    history = {}
    magic = []
    matrices = []
    for index, (kernel, size) in enumerate(zip(kernels, sizes, strict=True)):
        first = eim(_whole_table(kernel, domain.trial), size=size, tol=tol)  # Algorithm 1
        history[f"g{index}"] = first.errors.tolist()
        if len(first.columns):
            magic.append(kernel.on(first.columns))
            matrices.append(first.matrix)
    z = FirstStage(magic, matrices, factors)
    second = eim(z(domain.trial).T.copy(), size=d_z, tol=tol) if magic or factors else None  # Algorithm 2
    if second is None or not len(second.rows):
        raise InputError("Every declared function is zero on the trial set. Check the terms.")
    history["z"] = second.errors.tolist()

    rng = np.random.default_rng(0)
    mus = domain.trial[spread(domain.trial, 2000, rng)]
    sampled = [kernel.on(spread(kernel.points, 200, rng)) for kernel in kernels]
    terms = ScaledTerms.fit(sampled, [np.ones(len(kernel.points)) for kernel in sampled], factors, mus)
    rule = TwoStageWeights(z, second.rows, second.coefficients, second.matrix)
    approximation = Approximation(domain, domain.trial[second.columns], rule, terms, history=history)
    errors, lebesgue = approximation.assess(mus, dynamic_range=1)
    if tol is not None and d_g is None and d_z is None and errors.max() > max(1e4 * tol, 1e-9):
        warnings.warn(
            f"The predicted error is {errors.max():.1e}. The paper's stopping rule is relative to the largest entry, "
            "so it neglects small terms. Scale the functions alike, or use repro.plan.",
            AccuracyWarning,
            stacklevel=3,
        )
    return replace(approximation, predicted_error=float(errors.max()), lebesgue_constant=float(lebesgue.max()))


def _kernel_sizes(
    kernels: list[Kernel], factors: int, d_g: int | Sequence[int] | None, d_z: int | None, tol: float | None
) -> Sequence[int | None]:
    if tol is not None:
        require_tolerance(tol)
    if d_z is not None:
        require_count("d_z", d_z)
    if d_g is None and kernels:
        if tol is None:
            raise InputError("Say when to stop: give d_g (and d_z), or tol.")
        return [None] * len(kernels)
    sizes = list(d_g) if isinstance(d_g, Iterable) else [d_g or 0] * len(kernels)
    if len(sizes) != len(kernels):
        raise InputError(f"d_g has {len(sizes)} entries for {len(kernels)} kernel(s). Give one, or one for each.")
    for size in sizes:
        require_count("d_g", size)
    d_max = factors + sum(size * len(kernel.factors) for size, kernel in zip(sizes, kernels, strict=True))
    if d_z is not None and d_z > d_max:
        raise InputError(f"d_z = {d_z} is above d_max = {d_max}, the length of z. Lower d_z, or raise d_g.")
    return sizes


def _whole_table(kernel: Kernel, mus: np.ndarray) -> np.ndarray:
    # A function may be real at some μ and complex at others, so look at all of them.
    dtype = np.result_type(kernel.on(slice(1)).table(mus), kernel.table(mus[:1]))
    shape = (len(mus), len(kernel.points))
    needed = shape[0] * shape[1] * dtype.itemsize
    free = free_memory()
    if needed > free:
        raise InputError(
            f"The table of {kernel.function}, {shape[0]} by {shape[1]}, needs {needed / 1e9:.1f} GB, and "
            f"{free / 1e9:.1f} GB are free. Use fewer points, or repro.plan, which never forms the table."
        )
    table = np.empty(shape, dtype)

    def fill(rows: slice) -> None:
        np.copyto(table[rows], kernel.table(mus[rows]))

    for_row_chunks(fill, *shape)
    return table
