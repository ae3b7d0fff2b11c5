"""`load`: a saved surrogate or reduced model."""

from os import PathLike
from pathlib import Path
from typing import Any

from .affine.phase.surrogates import PhasedSurrogate
from .affine.records import Reader
from .affine.surrogates import Plan, Surrogate
from .compat.old_models import upgraded
from .errors import StorageError
from .learning.learner import learn_parts
from .reduction.model_records import MODEL_FILE, read_model
from .reduction.models import ReducedModel
from .reduction.modes.models import Modes
from .storage.container import Container


def load(path: str | PathLike[str], terms: Any = None) -> Any:
    """The `Surrogate`, `ReducedModel` or `Modes` that was saved, by this release or any earlier one.

    Parameters
    ----------
    path : path
        A file that `save` wrote, or the output folder of ``repro build`` or ``repro scatter``.
    terms : optional
        Expression strings are saved, but Python functions are not. Pass the terms, the `Phase` or the `Proxy` that hold
        them again, in any order. Each is recognised by its values.

    Examples
    --------
    >>> import numpy as np, repro
    >>> terms = [repro.Factor(np.sqrt)]
    >>> repro.plan(terms, (1, 9)).build(lambda mu: np.sqrt(mu) * np.ones(2)).save("roots.npz")
    >>> repro.load("roots.npz", terms)(4).round(9).tolist()
    [2.0, 2.0]
    """
    file = Path(path) / MODEL_FILE if Path(path).is_dir() else Path(path)
    if not file.is_file():
        raise StorageError(f"There is no saved model at {file}. Check the path, or finish the build first.")
    container = Container(file, "The saved model", "Restore it from a copy, or build it again.")
    header = container.header
    if header.get("kind") not in ("surrogate", "phased surrogate", "model", "modes"):
        raise StorageError(f"{file} is not a saved surrogate or model. Give a file that `save` wrote.")
    with container.reading():
        reader = Reader(container, terms)
        if header["kind"] == "model":
            return ReducedModel(**read_model(reader, upgraded(reader)))
        if header["kind"] == "modes":
            return Modes.read(reader)
        if header["kind"] == "phased surrogate":
            return PhasedSurrogate.read(reader, learn_parts)
        affine_terms = reader.affine_terms()
        plan = Plan.of(reader.plans[header["plan"]])
        return Surrogate(plan, affine_terms, header["check_error"], reader.checks(affine_terms.layout.shape))
