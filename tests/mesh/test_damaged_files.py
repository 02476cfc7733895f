"""A bad file gives a SetupError, and nothing else."""

import gzip
import os
import random
import re
import shutil
import warnings

import h5py
import ngsolve
import pytest
from netgen import occ

from mesh.samples import ALL, FOLDER, volume
from ngbiot import SetupError
from ngbiot.mesh import describe, read_mesh

WORDS = [
    b"0",
    b"-1",
    b"1",
    b"3",
    b"2147483648",
    b"99999999999999",
    b"9" * 25,
    b"1e308",
    b"nan",
    b"x",
]


def garble(data, rng):
    """The data with one fault: a cut, a gap, a repeat, a changed byte or a changed number."""
    at, length, fault = rng.randrange(len(data)), rng.choice([1, 4, 30, 300]), rng.randrange(8)
    if fault == 0:
        return data[:at]
    if fault == 1:
        return data[:at] + data[at + length :]
    if fault == 2:
        return data[: at + length] + data[at:]
    numbers = list(re.finditer(rb"-?\d[\d.]*", data))
    if fault <= 4 or not numbers:
        return data[:at] + rng.choice([rng.randbytes(1), b"\xff\xff\xff\x7f"]) + data[at + 1 :]
    if fault == 5:  # counts follow words
        numbers = [
            n for n in numbers if re.search(rb"[A-Za-z]{3}", data[n.start() - 12 : n.start()])
        ] or numbers
    number = rng.choice(numbers)
    return data[: number.start()] + rng.choice(WORDS) + data[number.end() :]


def try_garbled(target, opened, seeds):
    original, refused = target.read_bytes(), 0
    for seed in seeds:
        target.write_bytes(garble(original, random.Random(f"{target.name} {seed}")))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                warnings.simplefilter("ignore", UserWarning)
                mesh = read_mesh(opened)
        except SetupError as error:
            assert opened.name in str(error)
            refused += 1
        else:
            assert "Regions" in describe(mesh)
    return refused


def copies(name, folder):
    for path in FOLDER.glob(name.rpartition(".")[0] + ".*"):
        shutil.copy(path, folder)
    return folder / name


def curved_vol(folder):
    geometry = occ.OCCGeometry(occ.Circle((0, 0), 1).Face(), dim=2)
    ngsolve.Mesh(geometry.GenerateMesh(curvaturesafety=1)).Curve(3).ngmesh.Save(
        str(folder / "c.vol")
    )
    return folder / "c.vol"


SEEDS = [range(12), pytest.param(range(12, 100), marks=pytest.mark.slow)]


@pytest.mark.parametrize("seeds", SEEDS, ids=["few", "many"])
def test_a_garbled_file_loads_or_is_refused(seeds, tmp_path):
    for path in [*(copies(name, tmp_path) for name in ALL), curved_vol(tmp_path)]:
        original = path.read_bytes()
        assert try_garbled(path, path, seeds) > 0, path.name
        path.write_bytes(original)


@pytest.mark.parametrize("seeds", SEEDS, ids=["few", "many"])
@pytest.mark.parametrize("name", ["dolfinx_2d", "fenics_3d_mesh"])
def test_garbled_hdf5_data_load_or_are_refused(name, seeds, tmp_path):
    path = copies(f"{name}.xdmf", tmp_path)
    assert try_garbled(path.with_suffix(".h5"), path, seeds) > 0


@pytest.mark.parametrize(
    "name",
    [
        "plain_v22.msh",
        "plain_v41.msh",
        "plain_v22_binary.msh",
        "plain_v41_binary.msh",
        "netgen_2d.vol",
        "netgen_3d.vol.gz",
        "medit_2d.mesh",
        "cells_and_facets_2d.vtu",
        "dolfinx_2d.xdmf",
    ],
)
def test_a_file_cut_anywhere_in_its_mesh_is_refused_as_incomplete(name, tmp_path):
    path = copies(name, tmp_path)
    data = path.read_bytes()
    end = data.index(b"endmesh") if b"endmesh" in data else len(data) - 3
    for length in range(end, 0, -end // 40):
        path.write_bytes(data[:length])
        with pytest.raises(SetupError, match="incomplete"):
            read_mesh(path)


def test_an_abaqus_file_cut_inside_its_cells_or_its_last_set_is_refused(tmp_path):
    data = (FOLDER / "abaqus_2d.inp").read_bytes()
    for length in (data.index(b"\n", data.index(b"ELSET=Surface2") + 99), len(data) - 30):
        (tmp_path / "cut.inp").write_bytes(data[:length])
        with pytest.raises(SetupError, match=r"missing|incomplete"):
            read_mesh(tmp_path / "cut.inp")


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("plain_v22.msh", b"$Nodes\n55", b"$Nodes\n55000000000", "announces"),
        ("plain_v22.msh", b"$Elements\n112", b"$Elements\n111", "announces"),
        ("plain_v41.msh", b"$Nodes\n15 55", b"$Nodes\n15000000000 55", "announces"),
        ("plain_v41.msh", b"4.1 0 8", b"4 0 8", "Save it as 4.1"),
        ("netgen_2d.vol", b"points\n48", b"points\n2000000000", "announces"),
        ("netgen_2d.vol", b" 3 11 32 31 ", b" 3 11 32 3100 ", "node that is not listed"),
        ("netgen_2d.vol", b" 3 11 32 31 ", b" 3 11 32 32 ", "degenerate"),
        ("medit_2d.mesh", b"Vertices\n 55", b"Vertices\n 5500000000", "announces"),
        ("dolfinx_2d.xdmf", b'"55 2"', b'"55000000000 2"', "announces"),
        ("dolfinx_2d.xdmf", b"dolfinx_2d.h5", b"other.h5", 'other.h5" is missing'),
        ("cells_only_2d.vtu", b'Points="55"', b'Points="55000000000"', "damaged"),
        ("plain_v22.msh", b"\n2 1 0 0\n", b"\n2 nan 0 0\n", "not finite"),
        ("plain_v22.msh", b"\n2 1 0 0\n", b"\n2 1,0 0 0\n", '"1,0" in the section .Nodes is no'),
        ("plain_v22.msh", b"\n2 1 0 0\n", b"\n2 0.1 0.1 0\n", "tangled"),
        ("plain_v22.msh", b"\n2 1 0 0\n", b"\n2 1 0 0.3\n", "no coordinate plane"),
        ("abaqus_2d.inp", b"CPS3", b"COH2D4", "COH2D4"),
    ],
)
def test_a_fault_is_named(name, old, new, cause, tmp_path):
    path = copies(name, tmp_path)
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new))
    with pytest.raises(SetupError, match=f"{name}.*{cause}"):
        read_mesh(path)


def test_a_mid_side_node_that_folds_its_cell_is_refused(tmp_path):
    (tmp_path / "fold.inp").write_text(
        "*Node\n1,0,0\n2,1,0\n3,0,1\n4,.5,.7\n5,.5,.5\n6,0,.5\n*Element, type=CPE6\n1,1,2,3,4,5,6\n"
    )
    with pytest.raises(SetupError, match="folds over itself"):
        read_mesh(tmp_path / "fold.inp")


def test_what_is_no_mesh_file_is_refused(tmp_path):
    (tmp_path / "empty.msh").touch()
    (tmp_path / "words.vol").write_text("not a mesh\n")
    (tmp_path / "part.step").write_text("ISO-10303-21;\n")
    (tmp_path / "bomb.vol.gz").write_bytes(gzip.compress(b"mesh3d\n" + bytes(2**25)))
    shutil.copy(FOLDER / "plain_v41.msh", tmp_path / "gmsh.vtu")
    for path, cause in {
        "empty.msh": "is empty",
        "emty.msh": 'does not exist. Did you mean "empty.msh"',
        "words.vol": "not in the Netgen format",
        "part.step": "from_shapes",
        "bomb.vol.gz": "far more than a mesh",
        "gmsh.vtu": "in the Gmsh format",
        ".": "folder",
        os.devnull: "not a file",
    }.items():
        with pytest.raises(SetupError, match=cause):
            read_mesh(tmp_path / path)
    with pytest.raises(SetupError, match="path of a file"):
        read_mesh(None)


def test_an_hdf5_array_larger_than_its_file_is_not_allocated(tmp_path):
    path = copies("fenics_2d_mesh.xdmf", tmp_path)
    with h5py.File(path.with_suffix(".h5"), "r+") as file:
        del file["data0"]
        file.create_dataset("data0", shape=(10**12, 2), dtype=float, chunks=(1000, 2))
    with pytest.raises(SetupError, match="more entries than the file holds"):
        read_mesh(path)


def test_what_follows_a_netgen_mesh_is_never_read(tmp_path):
    mesh, _, geometry = (FOLDER / "netgen_2d.vol").read_bytes().partition(b"endmesh")
    (tmp_path / "a.vol").write_bytes(mesh + b"endmesh" + geometry[:200] + b"\xff" * 999)
    assert volume(read_mesh(tmp_path / "a.vol"), "porous") == pytest.approx(1)
