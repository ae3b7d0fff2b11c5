"""`repro info`: what a colleague needs to use a saved model."""

from argparse import Namespace
from collections.abc import Iterator

from ..affine.surrogates import Surrogate
from ..loading import load
from ..reduction.models import ReducedModel
from ..reduction.modes.models import Modes
from .models import column_names


def info(options: Namespace) -> None:
    model = load(options.folder)
    print(repr(model).strip("<>"))
    print("Parameters:")
    for name, low, high in zip(column_names(model), model.domain.low, model.domain.high, strict=True):
        print(f"  {name} from {low:g} to {high:g}")
    for line in _contents(model):
        print(line)
    print("Warnings:" if model.warnings else "Warnings: none")
    for warning in model.warnings:
        print(f"  {warning}")


def _contents(model: ReducedModel | Modes | Surrogate) -> Iterator[str]:
    if isinstance(model, Surrogate):
        yield f"Accuracy: a relative error of {model.error:.1e} in the matrix"
    elif isinstance(model, Modes):
        yield f"Outputs: the lowest {model.count} eigenvalues"
        yield f"Accuracy: built for tol = {model.tol:g}"
    else:
        dependence = model.dependence
        tolerances = model.tolerances
        yield f"Outputs: {dependence.outputs or 'none, so a sweep gives every unknown'}"
        for row, label in enumerate(dependence.layout.labels()):
            yield f"  {row}: {label}{' (quadratic)' if row in dependence.layout.quadratic else ''}"
        yield f"Load cases: {dependence.cases}"
        given = {"tol": tolerances.tol, "output_tol": tolerances.output_tol}
        yield "Accuracy: built for " + " and ".join(f"{name} = {value:g}" for name, value in given.items() if value)
