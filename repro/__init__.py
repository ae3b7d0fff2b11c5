"""A(μ) ≈ Σ β_m(μ) A(μ_m) from whole assembled matrices, and reduced models on top of it.

>>> import numpy as np, repro
>>> x = np.linspace(0, 1, 200)
>>> plan = repro.plan([repro.Kernel("exp(mu*x)", x), repro.Factor("mu")], np.linspace(1, 3, 101), tol=1e-8)
>>> vector = plan.build(lambda mu: np.exp(mu * x) + mu)
>>> bool(np.allclose(vector(2.345), np.exp(2.345 * x) + 2.345, rtol=1e-8))
True
"""

import sys

from .affine.phase.phases import Phase
from .affine.surrogates import Plan, Surrogate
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
from .reduction.analysis.poles import Poles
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
