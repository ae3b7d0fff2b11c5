"""Models of earlier format versions. They sweep as they did, with the error estimate that they were saved with."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..affine.records import Reader, Record
from ..linalg.arrays import reciprocal, transform, vector_norms
from ..linalg.pencils import solve_by_lu
from ..reduction.estimate import Evaluation
from ..reduction.model_records import KINDS, Kind
from ..reduction.operands import ROLES, Weights
from ..reduction.systems import BATCH_ENTRIES, ReducedSystem, acting
from ..runtime.threads import row_chunks

ROUND_OFF_SAMPLES = 3  # the first defects; the others are the surrogates'
REGIME = 30  # times as large a matrix, for each row of the truncation's gains


@dataclass(frozen=True, eq=False)
class EstimatorV2:
    """Each cause of error is a norm times a measured gain. A last column after the k outputs is the solution's."""

    coordinates: int  # so many of the residual's, at their end, sketch it after preconditioning
    probes: np.ndarray  # (r, 2): vectors on which the reduced matrix's inverse shows how it magnifies errors
    truncation_gains: np.ndarray  # (regimes, k + 1)
    sensitivities: np.ndarray  # (terms, samples, k): the output's terms on random vectors
    defects: np.ndarray  # (p, r, r + 1): perturbations of the reduced matrix, and of the load as a last column
    defect_gains: np.ndarray  # (p, k + 1)
    matrix_sizes: np.ndarray  # of each term, with which the perturbations grow
    load_sizes: np.ndarray
    output_defects: np.ndarray  # (k,), for each unit of sensitivity and solution
    offset_defects: np.ndarray  # (k,)
    typical: np.ndarray  # (k,): the median of |y| over the range
    scales: np.ndarray  # (n,): an unknown's error, for each unit of the last column

    def errors(
        self, weights: Weights, solutions: np.ndarray, residuals: np.ndarray, outputs: np.ndarray, offsets: np.ndarray
    ) -> np.ndarray:
        """By cause. `solutions` are for the load and the probes, and `outputs` lack their offsets."""
        values = solutions[:, :, 0]
        gain = np.linalg.norm(solutions[:, :, 1:], axis=(0, 2))
        size = vector_norms(values)
        growth = np.abs(weights.matrix) @ self.matrix_sizes
        perturbed = np.vstack([values * growth, np.abs(weights.rhs) @ self.load_sizes])
        moves = gain * np.linalg.norm(self.defects @ perturbed, axis=1)
        reach = np.linalg.norm(np.tensordot(weights.output, self.sensitivities, 1), axis=1) * abs(weights.output_rows)
        reach = np.vstack([reach.T, np.ones(len(weights))])

        def effect(which: slice) -> np.ndarray:
            errors = reach * np.sqrt(self.defect_gains[which].T ** 2 @ moves[which] ** 2)
            errors[:-1] = np.maximum(errors[:-1], np.abs(outputs) * reciprocal(size) * vector_norms(moves[which]))
            return errors

        surrogate = effect(slice(ROUND_OFF_SAMPLES, None))
        round_off = effect(slice(ROUND_OFF_SAMPLES))
        surrogate[:-1] += reach[:-1] * np.outer(self.output_defects, size) + abs(offsets) * self.offset_defects[:, None]
        regimes = np.nan_to_num(np.log(np.maximum(growth, 1)) / np.log(REGIME), posinf=0).astype(int)
        gains = self.truncation_gains.take(regimes, axis=0, mode="clip").T
        return np.array([reach * gain * vector_norms(residuals) * gains, surrogate, round_off])


@dataclass(frozen=True, eq=False)
class SystemV2:
    """One load case. Version 1 has no estimator."""

    matrix: np.ndarray  # (Q, r, r)
    rhs: np.ndarray  # (P, r)
    images: np.ndarray  # (Q, r, s): the coordinates of each A_q v_j
    loads: np.ndarray  # (P, s): the coordinates of each b_p
    output: np.ndarray  # (terms, r, k)
    offset: np.ndarray  # (terms, k)
    case: int = 0
    estimator: EstimatorV2 | None = None

    @property
    def has_estimate(self) -> bool:
        return self.estimator is not None

    @property
    def cases(self) -> np.ndarray:
        return np.array([self.case])

    @property
    def scales(self) -> np.ndarray:
        return self.estimator.scales if self.estimator else np.ones(1)

    @cached_property
    def system(self) -> ReducedSystem:
        """For poles and gradients. A greedy's last vectors serve as its last round."""
        size = self.matrix.shape[1]
        images = self.images.transpose(2, 0, 1)
        loads = self.loads.T[:, :, None]
        arrays = self.rhs.T[:, :, None], self.output.transpose(2, 0, 1), self.offset.T[:, :, None], self.matrix
        coarse = size if size == len(self.scales) else size - 1
        return ReducedSystem(self.cases, self.scales, *arrays, coarse, images, loads, images, loads, self.matrix[:0])

    def batches(self, count: int) -> list[slice]:
        return row_chunks(count, 10 * max(*self.images.shape[1:], self.output.shape[2]), BATCH_ENTRIES)

    def evaluate(self, weights: Weights) -> Evaluation:
        estimator = self.estimator
        columns = transform(self.rhs.T, weights.rhs.T[:, :, None])
        if estimator:
            columns = np.dstack([columns, estimator.probes[:, None].repeat(len(weights), axis=1)])
        solutions = solve_by_lu(self.matrix, weights.matrix, columns)
        values = solutions[:, :, :1]
        loads = transform(self.loads.T, weights.rhs.T[:, :, None])
        residuals = loads - acting(self.images.transpose(2, 0, 1), weights.matrix, values)
        response = acting(self.output.transpose(2, 0, 1), weights.output, values)[:, :, 0] * weights.output_rows.T
        offsets = weights.offset_rows.take(self.case, axis=2, mode="clip").T
        outputs = response + (weights.offset @ self.offset).T * offsets
        own = len(loads)
        scales = np.vstack([np.abs(outputs), vector_norms(values).T])
        errors = np.full((3, *scales.shape), np.nan)
        if estimator:
            own -= estimator.coordinates
            errors = estimator.errors(weights, solutions, residuals[own:, :, 0], response, offsets)
            errors[-1, :-1] += 2e-16 * scales[:-1]
            scales[:-1] = np.maximum(scales[:-1], estimator.typical[:, None])
        norms = vector_norms(loads[:own])
        relative = vector_norms(residuals[:own]) * reciprocal(norms)
        return Evaluation(values, outputs[..., None], relative, norms, errors[..., None], scales[..., None])


def _kind(holder: type, keys: str) -> Kind:
    return Kind(holder, {key: key for key in keys.split()})


# Such a model keeps its system and its estimate when it is saved again.
KINDS["reduced, version 2"] = _kind(SystemV2, "matrix rhs images loads output offset case estimator")
KINDS["estimate, version 2"] = _kind(
    EstimatorV2,
    "coordinates probes truncation_gains sensitivities defects defect_gains matrix_sizes load_sizes output_defects "
    "offset_defects typical scales",
)
# Version 3 named a class where later ones name a kind, and had other keys for the same arrays.
KINDS_OF_VERSION_3 = {
    "EstimatedSystem": "estimate",
    "ReducedSystem": "reduced",
    "WholeSystem": "whole",
    "SystemV2": "reduced, version 2",
    "EstimatorV2": "estimate, version 2",
}
KEYS_OF_VERSION_3 = {
    "coarse_size": "coarse",
    "residual_matrix": "images",
    "residual_rhs": "loads",
    "scaled_residual_matrix": "scaled_images",
    "scaled_residual_rhs": "scaled_loads",
    "constraints": "springs",
    "rhs_sizes": "load_sizes",
    "matrix_perturbations": "matrix_defects",
    "rhs_perturbations": "load_defects",
    "offset_errors": "offset_defects",
}


def upgraded(reader: Reader) -> Record:
    """A model's header as the present format has it."""
    header = {"output_tol": None, "output_names": {}, "quadratic_outputs": [], "real_outputs": []} | reader.header
    if header["version"] == 1:
        header |= _from_version_1(reader)
    elif header["version"] == 2:
        header["systems"] = list(map(_from_version_2, header["systems"]))
    elif header["version"] == 3:
        header["systems"] = list(map(_from_version_3, header["systems"]))
    return header


def _from_version_3(record: Any) -> Any:
    if not isinstance(record, dict) or "class" not in record:
        return record
    kind = KINDS_OF_VERSION_3[record["class"]]
    record = {
        "symmetriser": None,
        "negligible": 0.0,
        "calibration": 1.0,
        "quadratics": [],
        "quadratic_rows": [],
    } | record
    parts = {key: _from_version_3(record[KEYS_OF_VERSION_3.get(key, key)]) for key in KINDS[kind].attributes}
    return {"kind": kind, **parts}


def _from_version_2(system: Record) -> Record:
    estimator = system["estimator"] and system["estimator"] | {"kind": "estimate, version 2"}
    return system | {"kind": "reduced, version 2", "estimator": estimator}


def _from_version_1(reader: Reader) -> Record:
    """One Galerkin system in the basis itself."""
    header = reader.header
    records = {role: header[role] for role in ROLES if header[role]}
    terms = {role: reader.array(record["terms"]) for role, record in records.items()}
    size = terms["matrix"].shape[1]
    output = terms.get("output", np.empty((1, size, 0)))
    shape = output.shape[2:]
    count = int(np.prod(output.shape[2:]))
    offset = terms.get("offset", np.zeros((1, count)))
    images = reader.array(header["images"])
    loads = reader.array(header["loads"])
    output = output.reshape(len(output), size, count)
    offset = offset.reshape(len(offset), count)
    return {
        "operands": {role: record["plan"] for role, record in records.items() if record["plan"] is not None},
        "errors": {role: record["error"] for role, record in records.items()},
        "output_shape": shape,
        "load_shape": (),
        "row_times": {},
        "systems": [SystemV2(terms["matrix"], terms["rhs"], images, loads, output, offset)],
        "to_basis": [np.eye(size)],
        "error": None,
        "cautions": [],
    }
