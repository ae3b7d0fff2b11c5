"""The paper's figures: their files, and the folder whose `problem` computes and whose `figures` draws each."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Entry:
    stem: str
    case: str
    companion: str | None = None  # the stem of a picture of our own that goes with it


FIGURES = {
    1: Entry("fig1_matrix_error", "diffusion"),
    2: Entry("fig2_solution_error", "diffusion"),
    3: Entry("fig3_meshes", "aircraft"),
    4: Entry("fig4_distances", "aircraft"),
    5: Entry("fig5_errors", "aircraft"),
    6: Entry("fig6_field", "aircraft"),
    7: Entry("fig7_matrix_error", "aircraft"),
    8: Entry("fig8_mesh", "flow"),
    9: Entry("fig9_errors", "flow", "fig9_decay"),
}
