"""A reduced model as a record of the container format. docs/formats.md describes every key.

The tables give each key of the file, and the attribute that holds it. The keys never change, whatever the code does.
"""

from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
from scipy import sparse

from ..affine.records import Reader, Record, Writer, probes, saving
from ..declaration.outputs import OutputLayout
from ..linalg.arrays import identity
from .estimate import EstimatedSystem
from .full_order import FullOrderSystem
from .operands import Dependence
from .settings import Tolerances
from .systems import ReducedSystem

MODEL_FILE = "model.npz"  # what the commands write into their output folder


@dataclass(frozen=True)
class Kind:
    holder: type
    attributes: dict[str, str]


_SYSTEM = {
    "cases": "cases",
    "scales": "scales",
    "matrix": "matrix",
    "rhs": "rhs",
    "output": "output",
    "offset": "offset",
    "quadratics": "quadratics",
    "quadratic_rows": "quadratic_rows",
}
_REDUCED = {
    "coarse_size": "coarse",
    "residual_matrix": "images",
    "residual_rhs": "loads",
    "scaled_residual_matrix": "scaled_images",
    "scaled_residual_rhs": "scaled_loads",
    "rounding": "rounding",
    "symmetriser": "symmetriser",
}
_WHOLE = {"constraints": "constraints", "equilibration": "equilibration", "negligible": "negligible"}
_ESTIMATE = {
    "system": "system",
    "typical": "typical",
    "sensitivities": "sensitivities",
    "matrix_sizes": "matrix_sizes",
    "rhs_sizes": "load_sizes",
    "round_off_floor": "round_off_floor",
    "surrogate_floor": "surrogate_floor",
    "matrix_perturbations": "matrix_perturbations",
    "rhs_perturbations": "load_perturbations",
    "offset_errors": "offset_errors",
    "calibration": "calibration",
}
KINDS = {
    "estimate": Kind(EstimatedSystem, _ESTIMATE),
    "reduced": Kind(ReducedSystem, _SYSTEM | _REDUCED),
    "whole": Kind(FullOrderSystem, _SYSTEM | _WHOLE),
}


def write_model(path: str | PathLike[str], model: dict[str, Any]) -> None:
    """`model` has the fields of a `ReducedModel`."""
    dependence: Dependence = model["dependence"]
    mus = probes(dependence.plans["matrix"])
    with saving(path, "model") as writer:
        writer.header |= {
            "operands": {role: writer.plan(plan) for role, plan in dependence.plans.items()},
            "errors": dependence.errors,
            "output_shape": dependence.output_shape,
            "load_shape": dependence.load_shape,
            "row_times": {role: writer.kernel(kernel, mus) for role, kernel in dependence.row_times.items()},
            "output_names": dependence.layout.rows,
            "quadratic_outputs": dependence.layout.quadratic,
            "real_outputs": dependence.layout.real,
            "has_ports": dependence.has_ports,
            "systems": to_record(writer, model["systems"]),
            "to_basis": to_record(writer, model["to_basis"]),
            "basis": None if sparse.issparse(model["to_basis"][0]) else writer.add(model["basis"]),
            "norms": writer.add(model["matrix_norms"]),
            "stability": model["stability"] and writer.function(model["stability"], mus),
            "tol": model["tolerances"].tol,
            "output_tol": model["tolerances"].output_tol,
            "error": None if np.isnan(model["error"]) else model["error"],
            "residual": model["residual"],
            "history": model["history"],
            "cautions": model["warnings"],
        }


def read_model(reader: Reader, header: Record) -> dict[str, Any]:
    """The fields of a `ReducedModel`."""
    dependence = Dependence(
        plans={role: reader.plans[index] for role, index in header["operands"].items()},
        errors=header["errors"],
        output_shape=tuple(header["output_shape"]),
        load_shape=tuple(header["load_shape"]),
        row_times={role: reader.kernel(record) for role, record in header["row_times"].items()},
        layout=OutputLayout(header["output_names"], tuple(header["quadratic_outputs"]), tuple(header["real_outputs"])),
        has_ports=header.get("has_ports", False),
    )
    to_basis = from_record(reader, header["to_basis"])
    return {
        "dependence": dependence,
        "systems": from_record(reader, header["systems"]),
        "to_basis": to_basis,
        "basis": reader.array(header["basis"]) if header["basis"] else identity(to_basis[0].shape[0]),
        "matrix_norms": reader.array(header["norms"]),
        "stability": header["stability"] and reader.function(header["stability"]),
        "tolerances": Tolerances(header["tol"], header["output_tol"]),
        "error": np.nan if header["error"] is None else header["error"],
        "residual": header["residual"],
        "history": [(size, residual) for size, residual in header["history"]],
        "warnings": tuple(header["cautions"]),
    }


def to_record(writer: Writer, value: Any) -> Any:
    """An array becomes the name of its member in the container."""
    for name, kind in KINDS.items():
        if type(value) is kind.holder:
            parts = {key: to_record(writer, getattr(value, attribute)) for key, attribute in kind.attributes.items()}
            return {"kind": name, **parts}
    if sparse.issparse(value):
        return {"csr": to_record(writer, [value.data, value.indices, value.indptr])}
    if isinstance(value, list):
        return [to_record(writer, each) for each in value]
    return writer.add(value) if isinstance(value, np.ndarray) else value


def from_record(reader: Reader, record: Any) -> Any:
    if isinstance(record, dict) and "csr" in record:
        data, indices, starts = from_record(reader, record["csr"])
        matrix = sparse.csr_array((data, indices, starts), (len(starts) - 1,) * 2)
        matrix.check_format()
        return matrix
    if isinstance(record, dict):
        kind = KINDS[record["kind"]]
        return kind.holder(
            **{attribute: from_record(reader, record[key]) for key, attribute in kind.attributes.items()}
        )
    if isinstance(record, list):
        return [from_record(reader, each) for each in record]
    return reader.array(record) if isinstance(record, str) else record
