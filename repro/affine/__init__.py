"""The paper's result, A(μ) ≈ Σ β_m(μ) A(μ_m): the sources of snapshots, their checks, and the surrogate."""
