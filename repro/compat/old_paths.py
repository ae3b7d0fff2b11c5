"""Module paths of earlier releases. Each one imports the module that took its place."""

import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_MATRIX_READERS = (
    "abaqus ansys calculix dmig freefem harwell_boeing matlab matrix_market numpy_files op4 petsc petsc_text "
    "plain_text strict_stream triangles triplets"
)
_MESH_READERS = (
    "abaqus abaqus_sets cells cursor frames gmsh includes keywords med nastran ply polygon_files universal vtk_cells "
    "vtk_legacy vtk_xml"
)
_ACOUSTICS = {
    "bem": "backend boundary close_pairs fields pair_integrals potentials tuning",
    "geometry": "crossings mesh_files surface",
    "plots": "directivity pictures",
    "sweep": "checking sweeping",
}
_AFFINE = "checks diagnosis pymor_bridge records reuse sketches snapshots sources sums surrogates tasks phase"
_ANALYSIS = "choice continuation poles slices small_system state_space"
MOVED = {
    **{f"building.{name}": f"affine.{name}" for name in _AFFINE.split()},
    **{f"building.phase.{name}": f"affine.phase.{name}" for name in ("phases", "surrogates")},
    **dict.fromkeys(("stacks", "building.stacks", "operators.stacks"), "operators.affine_terms"),
    "building.units": "operators.units",
    "reduction.analysis": "analysis",
    **{f"reduction.analysis.{name}": f"analysis.{name}" for name in _ANALYSIS.split()},
    "reduction.whole": "reduction.full_order",
    "building": "affine",
    "building.fitting": "learning.fitting",
    "building.fitting.fitter": "learning.fitting.fitter",
    "building.learning": "learning",
    "building.learning.learner": "learning.learner",
    "building.plans": "planning",
    **{f"formats.{name}": f"formats.matrices.{name}" for name in _MATRIX_READERS.split()},
    **{f"acoustics.meshes.{name}": f"formats.meshes.{name}" for name in _MESH_READERS.split()},
    **{f"acoustics.{name}": f"acoustics.{to}.{name}" for to, names in _ACOUSTICS.items() for name in names.split()},
    **{f"acoustics.meshes.{name}": f"acoustics.geometry.{name}" for name in ("polygons", "skin")},
    "acoustics.meshes": "acoustics.geometry",
    **{name: f"runtime.{name}" for name in ("compiled", "progress", "resources", "threads")},
    **{f"linalg.{name}": f"solvers.{name}" for name in ("dense", "direct", "krylov", "null_spaces")},
    "linalg.vector_fitting": "linalg.partial_fractions",
    "acoustics.compiled": "runtime.compiled",
    "acoustics.series": "runtime.compiled",
    "cli.scatter_files": "acoustics.results",
    "eim": "interpolation.eim",
    "expressions": "declaration.expressions",
    "plans": "affine.surrogates",
    "reduced_models": "reduction.models",
    "reduction.factorisations": "solvers.direct",
    "reduction.loading": "loading",
    "reduction.solvers": "solvers.dense",
    "saving": "loading",
    "snapshots": "affine.snapshots",
    "surrogates": "affine.surrogates",
    "terms": "declaration.terms",
    "two_stage": "planning",
    "weights": "interpolation.weights",
    "cases.claims": "cases.validation.claims",
    "cases.coupling": "cases.flow.coupling",
    "cases.mean_flow": "cases.flow.mean_flow",
    "cases.report": "cases.validation.report",
    "cases.spheres": "cases.validation.spheres",
}
RENAMED = {
    "Stack": "ExplicitTerms",
    "StackSum": "JoinedTerms",
    "Terms": "AffineTerms",
    "WholeSystem": "FullOrderSystem",
}


class OldPaths:
    """A finder and loader for `sys.meta_path`."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        package, _, rest = name.partition(".")
        return ModuleSpec(name, self) if package == "repro" and rest in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        successor = importlib.import_module(f"repro.{MOVED[module.__name__.partition('.')[2]]}")
        for old, new in RENAMED.items():
            if hasattr(successor, new):
                setattr(successor, old, getattr(successor, new))
        sys.modules[module.__name__] = successor


def old_attribute(name: str) -> Any:
    """`import repro` used to bring these modules along. `acoustics` loads Numba, so it waits for its first use too."""
    if name not in (*MOVED, "acoustics"):
        raise AttributeError(f"module 'repro' has no attribute {name!r}")
    return importlib.import_module(f"repro.{name}")
