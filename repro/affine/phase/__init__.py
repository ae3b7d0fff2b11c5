"""Dense wave matrices, with the phase exp(ik|x_i - x_j|) taken out of each entry (docs/phase.md)."""
