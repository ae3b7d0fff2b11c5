"""Our readers against SciPy's and NumPy's, on the same files in the same run."""

import tempfile
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
from repro.cases.validation.report import markdown_table
from scipy import sparse

from repro import read_matrix

from .recording import timed

SIZE = 200_000
BANDS = 10
REPEATS = 5


def run() -> list[str]:
    generator = np.random.default_rng(0)
    bands = generator.standard_normal((BANDS, SIZE))
    matrix = sparse.dia_array((bands, 7 * (np.arange(BANDS) - BANDS // 2)), shape=(SIZE, SIZE)).tocsr().tocoo()
    order = generator.permutation(matrix.nnz)
    shuffled = sparse.coo_array((matrix.data[order], (matrix.row[order], matrix.col[order])), shape=matrix.shape)
    rows = []
    memory = 0.0
    with tempfile.TemporaryDirectory() as name:
        path = Path(name, "matrix.mtx")
        for label, entries in (("by rows", matrix), ("shuffled", shuffled)):
            scipy.io.mmwrite(path, entries)
            ours = partial(read_matrix, path)
            theirs = partial(scipy.io.mmread, path)
            rows.append([f"Matrix Market, {label}", "`scipy.io.mmread`", *_times(ours, theirs)])
            memory = max(memory, _peak(ours) / _peak(theirs))
        for label, path, reference in _text_files(Path(name), matrix.tocsr()[: SIZE // 4, : SIZE // 4].tocoo()):
            rows.append([label, "`numpy.loadtxt`", *_times(partial(read_matrix, path), reference)])
    ratios = [float(row[-1]) for row in rows]
    return [
        "# Reading matrices",
        "",
        f"`read_matrix` is slower than SciPy's or NumPy's reader on {sum(ratio > 1 for ratio in ratios)} of these "
        f"{len(rows)} files, and takes {min(ratios):.1f} to {max(ratios):.1f} times as long. It also recognises the "
        "format, checks the file and converts it to CSR, which they leave out. On Matrix Market files its peak "
        f"memory is up to {memory:.1f} times that of `mmread`.",
        "",
        *markdown_table(["Format", "Peer", "`read_matrix`, ms", "Peer, ms", "Ratio"], rows),
        f"The Matrix Market files have {matrix.nnz:,} entries, and the others up to a quarter of that. Times are the "
        f"best of {REPEATS}. `loadtxt` cannot read DMIG or OP4, so there it reads the same entries as triplets.",
        "",
    ]


def _text_files(folder: Path, matrix: sparse.coo_array) -> Iterator[tuple[str, Path, Callable[[], Any]]]:
    def written(
        name: str, table: np.ndarray, form: str, header: str = "", footer: str = "", **options: Any
    ) -> tuple[Path, Callable[[], Any]]:
        np.savetxt(folder / name, table, form, header=header, footer=footer, comments="")
        skipped = len(header.splitlines())
        return folder / name, partial(np.loadtxt, folder / name, skiprows=skipped, max_rows=len(table), **options)

    size = matrix.shape[0]
    count = matrix.nnz
    triplets = np.column_stack([matrix.row + 1, matrix.col + 1, matrix.data])
    upper = triplets[matrix.row <= matrix.col]
    labelled = np.column_stack([matrix.row // 3 + 1, matrix.row % 3 + 1, matrix.col // 3 + 1, matrix.col % 3 + 1])
    path, plain = written("triplets.txt", triplets, "%d %d %.16e")
    yield "Triplets", path, plain
    yield "Dense text", *written("dense.txt", matrix.data[:250_000].reshape(500, 500), "%.16e")
    yield "CalculiX", *written("job.sti", upper, "%d %d %20.13e")
    morse = f"# Sparse Matrix (Morse)\n{size} {size} 0 {count}"
    yield "FreeFEM", *written("freefem.txt", triplets, "%9d %9d %.20g", morse)
    petsc = f"% Size = {size} {size}\nzzz = zeros({count},3);\nzzz = ["
    yield "PETSc text", *written("petsc.m", triplets, "%d %d  %.16e", petsc, "];\n A = spconvert(zzz);")
    yield "Abaqus", *written("job.mtx", np.column_stack([labelled, matrix.data]), "%d,%d, %d,%d, %.15e", delimiter=",")
    lines = [f"DMIG    K{0:15}{1:8}{2:8}"]
    last = None
    for (node, dof, *row), value in zip(labelled.tolist(), matrix.data.tolist(), strict=True):
        if last != (node, dof):
            lines.append(f"DMIG*   {'K':16}{node:16}{dof:16}")
        lines.append(f"*{row[0]:23}{row[1]:16}{value:16.9E}".replace("E", "D"))
        last = (node, dof)
    (folder / "job.pch").write_text("\n".join([*lines, ""]))
    yield "DMIG", folder / "job.pch", plain
    lines = [f"{size:8}{-size:8}{1:8}{2:8}K       1P,3E23.16"]
    for number, column in enumerate(np.split(triplets, np.flatnonzero(np.diff(matrix.row)) + 1), 1):
        lines.append(f"{number:8}{0:8}{4 * len(column):8}")
        lines += (f"{3:8}{row:8.0f}\n{value:23.16E}" for _, row, value in column.tolist())
    (folder / "job.op4").write_text("\n".join([*lines, f"{size + 1:8}{1:8}{1:8}", f"{1:23.16E}", ""]))
    yield "OP4 text", folder / "job.op4", plain


def _times(ours: Callable[[], Any], theirs: Callable[[], Any]) -> list[str]:
    best = np.min([(timed(ours)[0], timed(theirs)[0]) for _ in range(REPEATS)], axis=0)
    return [*(f"{1000 * seconds:.0f}" for seconds in best), f"{best[0] / best[1]:.2f}"]


def _peak(read: Callable[[], Any]) -> int:
    """Of what Python and NumPy allocate."""
    tracemalloc.start()
    try:
        read()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
