"""All the loads of a scene, as incident waves and as real shapes of vibration under amplitudes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..declaration.measured import MeasuredTable
from ..declaration.terms import Function
from .geometry.surface import Surface
from .loads import Load, Motion, Wave, members


@dataclass(frozen=True, eq=False)
class Excitation:
    surface: Surface
    loads: Sequence[Load]

    @cached_property
    def waves(self) -> list[Wave]:
        return [each for load in self.loads for each in members(load) if not isinstance(each, Motion)]

    @cached_property
    def wave_cases(self) -> np.ndarray:
        """With a row for each wave, and a 1 in the column of its case."""
        cases = [case for case, load in enumerate(self.loads) for each in members(load) if not isinstance(each, Motion)]
        return np.eye(len(self.loads))[cases]

    @cached_property
    def motions(self) -> list[tuple[Motion, int]]:
        """Each with its case."""
        pairs = [(each, case) for case, load in enumerate(self.loads) for each in members(load)]
        return [(each, case) for each, case in pairs if isinstance(each, Motion)]

    @cached_property
    def only_vibrates(self) -> np.ndarray:
        """For each case. Only such a case has a power."""
        return self.wave_cases.sum(axis=0) == 0

    @cached_property
    def shapes(self) -> sparse.csr_array:
        """A column for each, with its velocity at each corner of each triangle."""
        identity = sparse.eye_array(self.surface.triangles.size, format="csc")
        blocks = [identity[:, :0]]
        for motion, _ in self.motions:
            shapes = motion.separated()[0]
            corners = (3 * motion.triangles[:, None] + np.arange(3)).ravel()
            blocks.append(identity[:, corners] @ sparse.csc_array(shapes.reshape(len(shapes), -1).T))
        return sparse.csr_array(sparse.hstack(blocks))

    @cached_property
    def mixtures(self) -> list[tuple[Function, sparse.csr_array]]:
        """The loads are Σ factor(frequency) shapes @ mixture. The first has the factor 1, and all that is constant."""
        shape = self.shapes.shape[1], len(self.loads)
        constant = np.zeros(shape, complex)
        tabulated = []
        index = 0
        for motion, case in self.motions:
            for column in motion.separated()[1].T:
                if motion.hz is None:
                    constant[index, case] = column[0]
                else:
                    table = MeasuredTable("V", np.column_stack([motion.hz, column.real, column.imag]))
                    mixture = sparse.csr_array(([1.0], ([index], [case])), shape)
                    tabulated.append((Function("V(mu)", tables=[table]), mixture))
                index += 1
        return [(Function(1), sparse.csr_array(constant)), *tabulated]

    def amplitudes(self, hertz: np.ndarray) -> np.ndarray:
        """Of each shape in each case, with shape (frequencies, shapes, cases)."""
        amplitudes = np.zeros((len(hertz), self.shapes.shape[1], len(self.loads)), complex)
        for factor, mixture in self.mixtures:
            entries = mixture.tocoo()
            amplitudes[:, entries.row, entries.col] += factor.table(hertz[:, None]) * entries.data
        return amplitudes

    @property
    def tabulated_frequencies(self) -> np.ndarray:
        return np.unique(np.concatenate([[], *(motion.hz for motion, _ in self.motions if motion.hz is not None)]))
