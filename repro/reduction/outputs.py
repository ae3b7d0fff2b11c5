"""Other outputs for a finished model, from its basis and with no further solve."""

from dataclasses import replace

import numpy as np

from ..affine.surrogates import Surrogate
from ..declaration.terms import Kernel
from ..runtime.threads import row_chunks
from .assessment import SAMPLE
from .estimate import EstimatedSystem
from .models import ReducedModel
from .scaling import SAMPLES
from .verdicts import typical_sizes


def with_outputs(
    model: ReducedModel, output: Surrogate, offset: Surrogate, row_times: dict[str, Kernel]
) -> ReducedModel:
    """`output` has the shape (k, unknowns), and `offset` (k, load cases).

    The basis's share of the error is estimated as before. What the basis cannot show of the other shares was measured
    on the former outputs, and the worst of those stands for each new one.
    """
    old = model.dependence
    count = output.shape[0]
    plans = {"output": output.plan, "offset": offset.plan}
    errors = {"output": output.error, "offset": offset.error}
    dependence = replace(
        old,
        plans=old.plans | plans,
        errors=old.errors | errors,
        output_shape=(count,),
        row_times=row_times,
        has_ports=False,
    )
    offsets = np.stack(list(offset.affine_terms), axis=1)
    rng = np.random.default_rng(0)
    trial = model.domain.trial
    sample = dependence(trial[np.unique(np.linspace(0, len(trial) - 1, SAMPLE).astype(int))])

    def worst(floors: np.ndarray | float) -> np.ndarray:
        floors = np.broadcast_to(floors, old.outputs + 1)
        return np.r_[np.full(count, floors[:-1].max(initial=0)), floors[-1]]

    systems = []
    for each, to_basis in zip(model.systems, model.to_basis, strict=True):
        assert isinstance(each, EstimatedSystem)
        probes = each.scales[:, None] * rng.standard_normal((len(each.scales), SAMPLES)) / np.sqrt(SAMPLES)
        observed = output.affine_terms.apply(np.hstack([probes, model.basis @ to_basis])).swapaxes(0, 1)
        own = offsets[:, :, each.cases]
        estimated = replace(
            each,
            system=replace(each.system, output=np.ascontiguousarray(observed[:, :, SAMPLES:]), offset=own),
            typical=np.zeros((count, len(each.cases))),
            sensitivities=observed[:, :, :SAMPLES],
            round_off_floor=worst(each.round_off_floor),
            surrogate_floor=worst(each.surrogate_floor) + np.r_[np.full(count, output.error), 0],
            offset_errors=offset.error * np.abs(own).max(axis=1, keepdims=True),
        )
        typical = typical_sizes([np.abs(estimated.evaluate(sample).outputs)], model.tolerances.outputs)
        systems.append(replace(estimated, typical=typical))
    model = replace(model, dependence=dependence, systems=systems)
    worst_errors = (model.evaluate(trial[part])[1].sum(axis=1).max() for part in row_chunks(len(trial), count))
    return replace(model, error=float(max(worst_errors)))
