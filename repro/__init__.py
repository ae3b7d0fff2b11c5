"""A(μ) ≈ Σ β_m(μ) A(μ_m) from whole assembled matrices, and reduced models on top of it.

Where to start, each with `help`:

build_model       from your assembler to a small model that gives outputs at any μ
build_modes       the same for natural frequencies
learn, fit        the matrix alone, from an assembler or from given matrices
plan              the same from declared terms, with fewer assemblies
plan_two_stage    the paper's own procedure (arXiv:1307.4330); docs/method.md leads from its equations to the code
load              a model that `model.save` wrote
acoustics         sound round a body or in a room

The library logs what it assembles, reuses, solves and decides, at the level INFO of the logger "repro".

>>> import numpy as np, repro
>>> model = repro.build_model(lambda k: np.diag([k, 2.0]), {"k": (1, 3)}, rhs=[1, 1], output=[1, 1])
>>> model.sweep({"k": [1, 2]}).outputs.round(6).tolist()
[1.5, 1.0]
"""

import sys

from .affine.phase.phases import Phase
from .affine.surrogates import Plan, Surrogate
from .analysis.poles import Poles
from .compat.old_paths import OldPaths, old_attribute
from .declaration.outputs import Quadratic
from .declaration.proxies import Proxy
from .declaration.terms import Factor, Kernel
from .errors import (
    AccuracyWarning,
    AssemblyError,
    DeclarationError,
    InputError,
    RangeWarning,
    ReproError,
    ReproWarning,
    SingularMatrixError,
    StorageError,
)
from .formats.matrices import read_matrix
from .learning.fitting.fitter import fit
from .learning.learner import learn
from .loading import load
from .pipeline import build_model, build_modes
from .planning import plan, plan_two_stage
from .reduction import reduce
from .reduction.models import ReducedModel, Sweep
from .reduction.modes.models import Eigenvalues, Modes

sys.meta_path.insert(0, OldPaths())
__getattr__ = old_attribute

__all__ = [
    "AccuracyWarning",
    "AssemblyError",
    "DeclarationError",
    "Eigenvalues",
    "Factor",
    "InputError",
    "Kernel",
    "Modes",
    "Phase",
    "Plan",
    "Poles",
    "Proxy",
    "Quadratic",
    "RangeWarning",
    "ReducedModel",
    "ReproError",
    "ReproWarning",
    "SingularMatrixError",
    "StorageError",
    "Surrogate",
    "Sweep",
    "build_model",
    "build_modes",
    "fit",
    "learn",
    "load",
    "plan",
    "plan_two_stage",
    "read_matrix",
    "reduce",
]
