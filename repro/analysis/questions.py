"""What a finished model answers besides its outputs. `ReducedModel` has a documented method for each of these."""

from typing import Any

import numpy as np

from ..declaration.parameters import Values
from ..declaration.terms import Declared, Function
from ..errors import InputError
from ..reduction.models import ReducedModel
from ..runtime.threads import one_blas_pool, one_blas_thread
from .choice import chosen_line
from .poles import Poles, find_poles
from .small_system import matrices_under, outputs_are_loads, ports, read_state_space
from .state_space import hysteresis_warning, imaginary, is_passive, state_space


def matrices_of(model: ReducedModel, mu: Values) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray]:
    rows = model.domain.checked_rows(model.domain.single(mu))
    model.warn(depth=1)
    weights = model.dependence(rows)
    return matrices_under(model, weights.matrix[0]), *ports(model, weights)


def poles_of(model: ReducedModel, along: str | int | None, at: Any) -> Poles:
    line = chosen_line(model.dependence, along, at)
    model.warn(depth=1)
    with one_blas_pool():
        return find_poles(model.dependence, model.systems, model.to_basis, model.basis, line, model.tol)


def state_space_of(model: ReducedModel, s: Declared, along: str | int | None, at: Any) -> Any:
    from scipy.signal import StateSpace  # which is slow to import

    linear = model.dependence.linear_outputs
    if not len(linear):
        raise InputError(
            "The model has no outputs that are linear, as a state-space system's are. Give it an `output`."
        )
    laplace = Function(s).named(model.parameter_names)
    named = laplace.used & set(model.parameter_names or ())
    line = chosen_line(model.dependence, named.pop() if along is None and len(named) == 1 else along, at)

    def response(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        result = model.evaluate(line.rows(values))[0]
        shape = len(values), -1, model.dependence.cases
        return result.outputs.reshape(shape)[:, linear], result.errors.reshape(shape)[:, linear]

    values = line.grid(np.r_[0, 1, np.random.default_rng(0).random(20)])
    with one_blas_thread():
        read = read_state_space(model, line, values, imaginary(laplace, line, values))
    if read:
        matrices, is_hysteretic = read
        warning = hysteresis_warning(matrices, response, line, laplace, model.output_tol) if is_hysteretic else None
    else:
        with one_blas_pool():
            poles = find_poles(model.dependence, model.systems, model.to_basis, model.basis, line, model.tol)
            matrices, warning = state_space(response, poles, line, laplace, model.output_tol)
    model.warn(warning=warning, depth=1)
    system = StateSpace(*matrices)
    is_surely_passive = bool(read) and len(model.systems) == 1  # separate bases break the symmetry between ports
    system.passive = (is_surely_passive or is_passive(*matrices)) if outputs_are_loads(model, line) else None
    return system
