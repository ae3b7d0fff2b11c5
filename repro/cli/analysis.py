"""`repro poles` and `repro export`."""

from argparse import Namespace

import numpy as np
from scipy.io import savemat

from ..errors import InputError
from ..formats.results import write_csv
from ..reduction.models import ReducedModel
from ..storage.atomic import replacing
from .models import column_names, opened_system


def poles(options: Namespace) -> None:
    model = opened_system(options.folder, {"--out": options.out})
    found = model.poles(*_line(model, options))
    columns = {"real": found.values.real, "imag": found.values.imag, "quality": found.quality, "error": found.errors}
    write_csv(options.out, {"pole": np.arange(len(found)), **columns})
    print(f"{len(found)} poles are in {options.out}.")


def export(options: Namespace) -> None:
    if options.out.suffix.lower() != ".mat":
        raise InputError(f"--out is {options.out}. Give a name that ends in .mat.")
    model = opened_system(options.folder, {"--out": options.out})
    system = model.state_space(options.s, *_line(model, options))
    with replacing(options.out) as temporary, temporary.open("wb") as file:
        savemat(file, {name: getattr(system, name) for name in "ABCD"})
    print(f"{options.out} has {len(system.A)} states, {system.inputs} input(s) and {system.outputs} output(s).")
    if system.passive is not None:
        print("It is passive." if system.passive else "It is not passive, so it may turn a coupled system unstable.")


def _line(model: ReducedModel, options: Namespace) -> tuple[str | int | None, dict[str | int, float]]:
    """Parameters without names go by their columns' names in a sweep."""
    numbers = {name: number for number, name in enumerate(column_names(model))}
    at = {numbers.get(name, name): value for name, value in options.at}
    if len(at) < len(options.at):
        raise InputError("--at gives a parameter twice. Give each one value.")
    return numbers.get(options.along, options.along), at
