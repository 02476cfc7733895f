from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from ngsolve import L2, x, y, z
from ngsolve.meshes import MakeStructured2DMesh, MakeStructured3DMesh
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import reference
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

import ngbiot

ODD = ('=eau "libre" <é> & [exit]', "lit poreux $x^{ (1)")


def read(path):
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


def series(folder):
    return [each.attrib for each in ElementTree.parse(folder / "series.pvd").iter("DataSet")]


def arrays(grid):
    data = grid.GetPointData()
    return {
        data.GetArrayName(i): vtk_to_numpy(data.GetArray(i))
        for i in range(data.GetNumberOfArrays())
    }


def inside_cells(grid, name):
    """A point inside each cell, and what VTK interpolates there."""
    values = arrays(grid)[name]
    for number in range(grid.GetNumberOfCells()):
        cell = grid.GetCell(number)
        point, weights = [0.0] * 3, [0.0] * cell.GetNumberOfPoints()
        cell.EvaluateLocation(reference(0), (0.13, 0.29, 0.37), point, weights)
        yield point, np.array(weights) @ values[[cell.GetPointId(i) for i in range(len(weights))]]


def test_each_field_is_on_its_own_region_with_the_states_values(channel, tmp_path):
    model = channel(names=ODD)
    state = model.simulation.run(1 / 3, 2 / 3, output=tmp_path / ODD[1])
    entries = series(tmp_path / ODD[1])
    assert [float(each["timestep"]) for each in entries[::2]] == [0, 1 / 3, 2 / 3]
    assert tuple(each["name"] for each in entries[-2:]) == ODD
    fluid, bed = (read(tmp_path / ODD[1] / each["file"]) for each in entries[-2:])
    combined = {"pressure", "velocity", "stress", "von_mises_stress"}
    assert set(arrays(fluid)) == combined | {f"{ODD[0]}.pressure", f"{ODD[0]}.velocity"}
    assert set(arrays(bed)) > combined | {"darcy_flux", "displacement", "effective_stress"}
    assert f"{ODD[0]}.velocity" not in arrays(bed)
    assert bed.GetNumberOfPoints() == 25
    assert bed.GetFieldData().GetArray("TimeValue").GetValue(0) == 2 / 3
    for number, grid in enumerate((fluid, bed)):
        assert set(vtk_to_numpy(grid.GetCellData().GetArray("region"))) == {number}
        for point, value in inside_cells(grid, "pressure"):
            assert value == pytest.approx(state.probe("pressure", point[:2]), abs=1e-12)
    for point, value in inside_cells(bed, "displacement"):
        assert value == pytest.approx([*state.probe("displacement", point[:2]), 0], abs=1e-12)


def test_derived_fields_have_three_components_per_axis(channel, tmp_path):
    initial = {"fluid.velocity": (y * y, 0), "fluid.pressure": 3, "porous.pressure": x * x}
    channel(initial=initial).simulation.run(1, 1, output=tmp_path)
    fluid, bed = (read(tmp_path / each["file"]) for each in series(tmp_path)[:2])
    for (_, height, _), stress in inside_cells(fluid, "stress"):
        assert stress == pytest.approx([-3, height, 0, height, -3, 0, 0, 0, -3])
    for point, flux in inside_cells(bed, "darcy_flux"):
        assert flux == pytest.approx([-8 * point[0], 0, 0])


class Projection:
    def __init__(self, mesh, value, **options):
        self.field, self.value = ngbiot.Field("u", mesh.GetMaterials()[0], **options), value

    @ngbiot.hookimpl
    def ngbiot_fields(self):
        return [self.field]

    @ngbiot.hookimpl
    def ngbiot_terms(self, context):
        u, v = context.trial(self.field), context.test(self.field)
        dx = context.dx(self.field.region)
        yield ngbiot.Term("mass", "stiffness", u * v * dx)
        yield ngbiot.Term("value", "load", self.value * v * dx)


MESHES = {
    "triangles": lambda: MakeStructured2DMesh(quads=False, nx=2, ny=2),
    "quadrilaterals": lambda: MakeStructured2DMesh(quads=True, nx=2, ny=2),
    "tetrahedra": lambda: MakeStructured3DMesh(hexes=False, nx=2, ny=1, nz=1),
    "hexahedra": lambda: MakeStructured3DMesh(hexes=True, nx=2, ny=1, nz=1),
    "prisms": lambda: MakeStructured3DMesh(hexes=False, prism=True, nx=2, ny=1, nz=1),
}


@pytest.mark.parametrize("order", [1, 2, 5])
@pytest.mark.parametrize("kind", MESHES)
def test_vtk_reproduces_polynomials_of_the_fields_order(tmp_path, kind, order):
    mesh = MESHES[kind]()
    plugin = Projection(mesh, (x + 2 * y - 0.7 * z) ** order, order=order)
    state = ngbiot.Simulation(mesh, [plugin]).run(1, 1, output=tmp_path)
    grid = read(tmp_path / series(tmp_path)[-1]["file"])
    assert grid.GetNumberOfPoints() == state["u"].space.ndof
    for (a, b, c), value in inside_cells(grid, plugin.field.label):
        assert value == pytest.approx((a + 2 * b - 0.7 * c) ** order, abs=1e-7)
    if kind == "tetrahedra":
        points = vtk_to_numpy(grid.GetPoints().GetData())
        corners = [
            points[[grid.GetCell(n).GetPointId(i) for i in range(4)]] for n in range(mesh.ne)
        ]
        assert min(np.linalg.det(each[1:] - each[0]) for each in corners) > 0


def test_a_discontinuous_field_keeps_its_jumps(tmp_path):
    mesh = MESHES["triangles"]()
    plugin = Projection(mesh, x * x, space=L2, order=0)
    state = ngbiot.Simulation(mesh, [plugin]).run(1, 1, output=tmp_path)
    for point, value in inside_cells(
        read(tmp_path / series(tmp_path)[-1]["file"]), plugin.field.label
    ):
        assert value == pytest.approx(state.probe("u", point[:2]))


def test_the_series_opens_while_the_run_goes(channel, tmp_path):
    for state in channel().simulation.steps(0.1, 0.3, output=tmp_path):
        last = series(tmp_path)[-1]
        assert float(last["timestep"]) == state.t
        assert read(tmp_path / last["file"]).GetNumberOfCells() == 8


@pytest.mark.parametrize(
    ("options", "times"),
    [
        ({"output_every": 3}, [0, 0.3, 0.6, 0.7]),
        ({"output_times": [0, 0.25, 0.3]}, [0, 0.25, 0.3, 0.7]),
        ({"output_times": [0.3], "tolerance": 0.1}, [0, 0.3, 0.7]),
    ],
)
def test_output_can_be_thinned(channel, tmp_path, options, times):
    channel().simulation.run(0.1, 0.7, output=tmp_path, **options)
    assert [float(each["timestep"]) for each in series(tmp_path)[::2]] == pytest.approx(times)
    assert ngbiot.load(tmp_path).times == pytest.approx(times)


def test_meshio_reads_the_files(channel, tmp_path):
    channel(initial={"porous.pressure": 3}).simulation.run(1, 1, output=tmp_path)
    grid = meshio.vtu.read(tmp_path / "paraview" / "000000_1.vtu")
    assert grid.point_data["pressure"] == pytest.approx(3)
