"""Group numbers of every type, as VTK itself writes them."""

import numpy as np
import pytest

from repro.formats.meshes import read_cells


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("as_scalars", [False, True])
@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"])
def test_group_numbers_survive(tmp_path, dtype, as_scalars, binary):
    legacy = pytest.importorskip("vtkmodules.vtkIOLegacy")
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkFiltersSources import vtkPlatonicSolidSource

    source = vtkPlatonicSolidSource()
    source.Update()
    tetrahedron, high = source.GetOutput(), 1000 if dtype[0] == "f" else min(np.iinfo(dtype).max, 2**32 - 1)
    array = numpy_to_vtk(np.array([1, 1, high, 1], dtype), deep=True)
    array.SetName("group")
    (tetrahedron.GetCellData().SetScalars if as_scalars else tetrahedron.GetCellData().AddArray)(array)
    writer = legacy.vtkPolyDataWriter()
    writer.SetInputData(tetrahedron)
    writer.SetFileName(str(tmp_path / "groups.vtk"))
    writer.SetFileType(1 + binary)
    writer.Write()
    assert read_cells(tmp_path / "groups.vtk").groups == {"1": [0, 1, 3], str(high): [2]}
