import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

from repro.linalg.low_rank import low_rank_factors
from repro.operators.compressed import CompressedMatrix
from repro.operators.tiles import Tiles, clusters_of, compressed_strip


@pytest.mark.parametrize("seed", range(20))
def test_thin_factors_keep_their_error_with_nearly_the_least_rank(seed):
    rng = np.random.default_rng(seed)
    height, width = rng.integers(1, 150, 2)
    count = min(height, width)
    left, right = (np.linalg.qr(rng.standard_normal((size, count, 2)) @ [1, 1j])[0] for size in (height, width))
    values = rng.uniform(0.1, 0.8) ** np.arange(count)
    matrix = left * values @ right.T
    error = 10 ** rng.uniform(-12, 0.5)
    first, second = low_rank_factors(matrix, error)
    assert np.linalg.norm(first @ second - matrix) <= error + 1e-14
    least = (np.sqrt(np.cumsum(values[::-1] ** 2)) > error).sum()
    assert len(second) <= least + 8 or np.array_equal(second, np.eye(width))


@pytest.mark.parametrize("accuracy", [1e-3, 1e-6, 1e-10])
def test_tiles_stand_for_the_matrix_whatever_the_units_of_its_rows(accuracy):
    rng = np.random.default_rng(0)
    points = rng.random((900, 3)) * [20, 1, 0]
    distances = cdist(points, points) + 0.05
    units = 10 ** rng.uniform(-6, 6, (900, 1))
    matrix = units * np.exp(2j * distances) / distances
    clusters = clusters_of(points)
    strips = [compressed_strip(matrix[rows], clusters, accuracy) for rows in clusters]
    tiles = Tiles.from_values(Tiles.of(clusters, clusters, strips, accuracy).as_values())
    assert tiles.layout.entries < 0.8 * matrix.size
    assert tiles.layout.norm == pytest.approx(np.linalg.norm(matrix), rel=1e-3)

    expanded = tiles.times(np.eye(900))
    errors = np.linalg.norm(expanded - matrix, axis=1) / np.linalg.norm(matrix, axis=1)
    assert accuracy / 100 < np.sqrt(np.mean(errors**2)) < accuracy

    addition = sparse.diags_array(units[:, 0])
    total = 2j * CompressedMatrix([(1, tiles)]) + addition + CompressedMatrix([(1, tiles)])
    exact = (1 + 2j) * expanded + addition
    vectors = rng.standard_normal((900, 2, 2)) @ [1, 1j]
    for ours, theirs in ((total, exact), (total.T, exact.T), (total.H, exact.conj().T)):
        assert np.linalg.norm(ours @ vectors - theirs @ vectors) < accuracy * np.linalg.norm(theirs @ vectors)
    assert total.diagonal_block(2) == pytest.approx(exact[np.ix_(clusters[2], clusters[2])], rel=1e-4)
