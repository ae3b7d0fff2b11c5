"""The fields of a reduced model as records of the container format (docs/formats.md)."""

from collections.abc import Iterable
from dataclasses import fields, is_dataclass
from os import PathLike
from typing import Any

import numpy as np
from scipy import sparse

from ..building.records import Reader, Record, Writer, probes, saving
from .estimate import EstimatedSystem
from .operands import Dependence
from .systems import ReducedSystem
from .whole import WholeSystem

MODEL_FILE = "model.npz"  # what the commands write into their output folder


def write_model(path: str | PathLike[str], model: dict[str, Any]) -> None:
    dependence: Dependence = model["dependence"]
    mus = probes(dependence.plans["matrix"])
    with saving(path, "model") as writer:
        writer.header |= {
            "operands": {role: writer.plan(plan) for role, plan in dependence.plans.items()},
            "errors": dependence.errors,
            "output_shape": dependence.output_shape,
            "load_shape": dependence.load_shape,
            "row_times": {role: writer.kernel(kernel, mus) for role, kernel in dependence.row_times.items()},
            "systems": _record(writer, model["systems"]),
            "to_basis": _record(writer, model["to_basis"]),
            "basis": None if sparse.issparse(model["to_basis"][0]) else writer.add(model["basis"]),
            "norms": writer.add(model["matrix_norms"]),
            "stability": model["stability"] and writer.function(model["stability"], mus),
            "tol": float(model["tol"]),
            "error": None if np.isnan(model["error"]) else model["error"],
            **{key: model[key] for key in ("residual", "history", "cautions")},
        }


def _record(writer: Writer, value: Any) -> Any:
    """Arrays go by name, which no other field is. Fields that do not compare are caches, and are left out."""
    if is_dataclass(value):
        kept = {each.name: _record(writer, getattr(value, each.name)) for each in fields(value) if each.compare}
        return {"class": type(value).__name__, **kept}
    if sparse.issparse(value):
        return {"csr": _record(writer, [value.data, value.indices, value.indptr])}
    if isinstance(value, list):
        return [_record(writer, each) for each in value]
    return writer.add(value) if isinstance(value, np.ndarray) else value


def read_model(reader: Reader, header: Record, earlier: Iterable[type]) -> dict[str, Any]:
    """`earlier` has the classes of earlier formats."""
    classes = {each.__name__: each for each in (EstimatedSystem, ReducedSystem, WholeSystem, *earlier)}

    def value(record: Any) -> Any:
        if isinstance(record, dict) and "csr" in record:
            data, indices, starts = value(record["csr"])
            matrix = sparse.csr_array((data, indices, starts), (len(starts) - 1,) * 2)
            matrix.check_format()
            return matrix
        if isinstance(record, dict):
            return classes[record["class"]](**{key: value(each) for key, each in record.items() if key != "class"})
        if isinstance(record, list):
            return list(map(value, record))
        return reader.array(record) if isinstance(record, str) else record

    plans = {role: reader.plans[index] for role, index in header["operands"].items()}
    row_times = {role: reader.kernel(record) for role, record in header["row_times"].items()}
    shapes, to_basis = (tuple(header["output_shape"]), tuple(header["load_shape"])), value(header["to_basis"])
    return {
        "dependence": Dependence(plans, header["errors"], *shapes, row_times),
        "systems": value(header["systems"]),
        "to_basis": to_basis,
        "basis": value(header["basis"]) if header["basis"] else np.eye(to_basis[0].shape[0]),
        "matrix_norms": reader.array(header["norms"]),
        "stability": header["stability"] and reader.function(header["stability"]),
        "history": [(size, residual) for size, residual in header["history"]],
        "error": np.nan if header["error"] is None else header["error"],
        "cautions": tuple(header["cautions"]),
        **{key: header[key] for key in ("tol", "residual")},
    }
