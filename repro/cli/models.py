"""Opening a saved model for a command."""

import os
from collections.abc import Mapping
from pathlib import Path

from ..affine.surrogates import Surrogate
from ..errors import InputError
from ..loading import load
from ..reduction.model_records import MODEL_FILE
from ..reduction.models import ReducedModel
from ..reduction.modes.models import Modes


def opened(folder: Path, targets: Mapping[str, Path | None], *inputs: Path) -> ReducedModel | Modes:
    """`targets` are the files to be written, by flag. None of them may be the model or another of the `inputs`."""
    model = load(folder)
    if not isinstance(model, ReducedModel | Modes):
        raise InputError(
            f"{folder} holds a matrix surrogate, with nothing to solve for. Add [rhs] to the problem file "
            "and build again, or use repro.load in Python."
        )
    for source in (*inputs, folder, folder / MODEL_FILE):
        for flag, target in targets.items():
            if target and os.path.isfile(source) and target.exists() and target.samefile(source):
                raise InputError(f"{flag} would overwrite {source}. Choose another name.")
    return model


def opened_system(folder: Path, targets: Mapping[str, Path | None]) -> ReducedModel:
    model = opened(folder, targets)
    if isinstance(model, Modes):
        raise InputError(
            f"{folder} holds natural modes, with no loads or outputs. `repro sweep` lists its frequencies."
        )
    return model


def column_names(model: ReducedModel | Modes | Surrogate) -> list[str]:
    count = model.domain.dimension
    return list(model.domain.names or (["mu"] if count == 1 else [f"mu{i}" for i in range(count)]))
