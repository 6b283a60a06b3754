import meshio
import numpy as np
import pytest
from written_fields import read_field

import pbmor
from pbmor import PbmorError, PbmorWarning
from pbmor.io.formats.deck import read_deck

COUNT = 20
POINTS = np.random.default_rng(0).random((COUNT, 3)).round(3)
NODES = "*Node\n" + "".join(f"{k}, {x}, {y}, {z}\n" for k, (x, y, z) in enumerate(POINTS, 1))


def drawn(folder, mesh, count=COUNT):
    if isinstance(mesh, str):
        (folder / "m.inp").write_text(mesh)
        mesh = folder / "m.inp"
    system = pbmor.BilinearSystem(A=-np.eye(count), B=np.ones(count), C=np.ones(count))
    system.write_field(folder / "f.xdmf", [np.arange(count)], [0], mesh=mesh)
    points, cells, fields = read_field(folder / "f.xdmf")
    assert fields["state"].tolist() == list(range(count))
    return points, cells


def element(kind, count):
    """Abaqus starts a new line after 15 nodes."""
    return f"*Element, type={kind}\n" + ", ".join(map(str, [7, *range(1, count + 1)])).replace(" 16,", "\n16,") + "\n"


@pytest.mark.parametrize(
    ("kinds", "shape", "count"),
    [
        ("DC3D8 C3D8T C3D8RT DCC3D8 AC3D8 SC8R dc3d8", "hexahedron", 8),
        ("DC3D20 C3D20RT", "hexahedron20", 20),
        ("DC3D4 C3D4H", "tetra", 4),
        ("DC3D10 C3D10MT C3D10HS", "tetra10", 10),
        ("DC3D6 SC6R", "wedge", 6),
        ("DC2D4 DCAX4 CAX4R CPE4RT DS4 S4R5 M3D4", "quad", 4),
        ("DC2D8 CPS8R S8 DS8", "quad8", 8),
        ("DC2D3 CPE3 DS3 STRI3", "triangle", 3),
        ("DC2D6 S6 STRI65", "triangle6", 6),
        ("DC1D2 B31R B33 PIPE31 SPRINGA T3D2", "line", 2),
    ],
)
def test_the_element_types_of_thermal_and_structural_decks(tmp_path, kinds, shape, count):
    for kind in kinds.split():
        points, cells = drawn(tmp_path, NODES + element(kind, count) + element("MASS", 1))
        assert cells == {shape: [list(range(count))]}
        assert np.array_equal(points, POINTS)


@pytest.mark.parametrize("count", [2, 9])  # nine lines of eleven numbers would also divide into elements of nine
@pytest.mark.parametrize("surplus", ["1, 2", "0", "0.0, 0.0,"])
def test_numbers_after_an_elements_last_node_are_ignored_as_by_calculix(tmp_path, count, surplus):
    nodes = [f"{k + 1}, {k % 2}, {k // 2 % 2}, {k // 4}" for k in range(4 * count + 4)]
    bricks = [list(range(4 * k, 4 * k + 8)) for k in range(count)]
    lines = [f"{k}, {', '.join(str(node + 1) for node in brick)}, {surplus}" for k, brick in enumerate(bricks, 1)]
    (tmp_path / "bar.inp").write_text("\n".join(["*NODE", *nodes, "*ELEMENT, TYPE=C3D8", *lines]))
    assert read_deck(tmp_path / "bar.inp").cells[0][1].tolist() == bricks


def test_a_quadratic_beam_has_its_middle_node_last(tmp_path):
    assert drawn(tmp_path, NODES + element("B32", 4))[1] == {"line3": [[0, 2, 1]]}


def test_solids_shells_and_beams_are_drawn_together(tmp_path):
    cells = drawn(tmp_path, NODES + element("C3D10", 10) + element("S4", 4) + element("B32", 3))[1]
    assert cells == {"tetra": [[0, 1, 2, 3]], "quad": [[0, 1, 2, 3]], "line": [[0, 2]]}


def test_a_deck_in_several_blocks_and_files(tmp_path):
    first, rest = NODES.split("\n5, ")
    (tmp_path / "more nodes.msh").write_text(f"** a comment\n5, {rest}")
    deck = f'*Heading\n a, b\n{first}\n*NODE,\n NSET=B\n*INCLUDE, INPUT="more nodes.msh"\n{element("DC3D8", 8)}'
    assert np.array_equal(drawn(tmp_path, f"{deck}*Node Print\nNT\n*Element Output\nHFL\n")[0], POINTS)


def test_instances_stand_where_the_assembly_puts_them(tmp_path):
    deck = """*Part, name=Bar\n*Node\n1, 0., 0.\n2, 1., 0.\n*Element, type=DC1D2\n1, 1, 2\n*End Part\n*Assembly, name=A
        *Instance, name=Bar-1, part=Bar\n*End Instance
        *Instance, name=Bar-2, part=Bar\n 2., 0., 0.\n 2., 0., 0., 2., 0., 1., 90.\n*End Instance\n*End Assembly"""
    points, cells = drawn(tmp_path, deck, count=4)
    assert points == pytest.approx(np.array([[0, 0, 0], [1, 0, 0], [2, 0, 0], [2, 1, 0]]))
    assert cells == {"line": [[0, 1], [2, 3]]}


def test_cylindrical_coordinates(tmp_path):
    points, _ = drawn(tmp_path, "*NODE, SYSTEM=C\n1, 2, 0, 1\n2, 2, 90, 1\n*ELEMENT, TYPE=B31\n1, 1, 2\n", count=2)
    assert points == pytest.approx(np.array([[2, 0, 1], [0, 2, 1]]))


def test_what_cannot_be_drawn_is_named(tmp_path):
    with pytest.warns(PbmorWarning, match="cannot draw SPRINGA elements between instances"):
        drawn(tmp_path, NODES + element("DC3D8", 8) + "*Element, type=SpringA\n1, I.1, I.8\n")
    with pytest.warns(PbmorWarning, match="cannot draw elements of the type U1; the rest"):
        assert list(drawn(tmp_path, NODES + element("U1", 5) + element("DC3D8", 8))[1]) == ["hexahedron"]
    with pytest.warns(PbmorWarning, match="polygon cannot be drawn, and are left out"):
        assert list(drawn(tmp_path, meshio.Mesh(POINTS, [("polygon", [range(5)]), ("quad", [range(4)])]))[1]) == [
            "quad"
        ]


@pytest.mark.parametrize(
    ("mesh", "message"),
    [
        (NODES + element("U1", 5), "m.inp: pbmor cannot draw elements of the type U1"),
        (NODES + element("C3D8", 7), "type C3D8 needs 8 nodes"),
        (NODES + "*NGEN\n20, 30\n*ELEMENT, TYPE=B31\n1, 1, 25\n", r"node 25, which no \*NODE lists.*\*NGEN"),
        ("*NODE\n1, x\n", r"cannot read a \*NODE block"),
        ("*INCLUDE, INPUT=gone.inp\n", "m.inp: gone.inp: no such file"),
        ("*INCLUDE, INPUT=m.inp\n", "nested more than"),
        (meshio.Mesh(POINTS, [("polygon", [range(5)]), ("polygon", [range(6)])]), "polygon cannot be drawn"),
    ],
)
def test_a_mesh_that_gives_no_field_says_why(tmp_path, mesh, message):
    with pytest.raises(PbmorError, match=message):
        drawn(tmp_path, mesh)


@pytest.mark.parametrize(
    ("cells", "written"),
    [
        ([("triangle10", [range(10)])], {"triangle": [[0, 1, 2]]}),
        ([("line", [[0, 1]]), ("line3", [[2, 4, 3]])], {"line": [[0, 1], [2, 4]]}),
    ],
)
def test_cells_that_xdmf_lacks_are_drawn_by_their_corners(tmp_path, cells, written):
    assert drawn(tmp_path, meshio.Mesh(POINTS, cells))[1] == written


def test_the_cause_of_an_unreadable_mesh_is_kept(tmp_path):
    (tmp_path / "m.vtk").write_text("no header\n")
    with pytest.raises(PbmorError, match=r"m.vtk: meshio cannot read it as a mesh \(.*header"):
        drawn(tmp_path, tmp_path / "m.vtk")
