"""Random meshes with names, and writers that spell them in the ways that each format allows."""

import base64
import lzma
import zlib
from math import factorial
from typing import NamedTuple

import h5py
import numpy as np
from skfem import MeshTet, MeshTri

GMSH = {(1, 2): 1, (2, 3): 2, (2, 4): 3, (3, 4): 4, (3, 8): 5, (3, 6): 6, (3, 5): 7}
VTK = {1: 3, 2: 5, 3: 9, 4: 10, 5: 12, 6: 13, 7: 14}  # these by Gmsh's type
MEDIT = {1: (5, "Edges"), 2: (6, "Triangles"), 3: (7, "Quadrilaterals"), 4: (8, "Tetrahedra")}
MEDIT |= {5: (10, "Hexahedra"), 6: (9, "Prisms"), 7: (49, "Pyramids")}
MED = {1: "SE2", 2: "TR3", 3: "QU4", 4: "TE4", 5: "HE8", 6: "PE6", 7: "PY5"}
ABAQUS = {2: "CPE3", 3: "CPS4R", 4: "C3D4H", 5: "DC3D8", 6: "C3D6", 7: "C3D5"}
FACES = {2: "12 23 31", 3: "12 23 34 41", 4: "123 142 243 341", 6: "123 465 1452 2563 3641"}
FACES |= {5: "1234 5876 1562 2673 3784 4851", 7: "1234 152 253 354 451"}
NAMES = {1: "clay", 2: "Süd sand", 3: "left", 4: "right"}


class Group(NamedTuple):
    dimension: int
    number: int
    nodes: np.ndarray

    @property
    def code(self):
        return GMSH[self.dimension, self.nodes.shape[1]]


def size(mesh, cells=slice(None)):
    sides = mesh.p[:, mesh.t[1:, cells]] - mesh.p[:, mesh.t[:1, cells]]
    return abs(np.linalg.det(sides.T)).sum() / factorial(mesh.dim())


def extent(mesh, facets):
    sides = (mesh.p[:, mesh.facets[1:, facets]] - mesh.p[:, mesh.facets[:1, facets]]).T
    return np.sqrt(np.linalg.det(sides @ sides.swapaxes(1, 2))).sum() / (mesh.dim() - 1)


def faces(code):
    return [[int(digit) - 1 for digit in face] for face in FACES[code].split()]


def random_box(rng, dimension):
    """Points and groups of [0, 2] by a unit line or square; zone 1 is x < 1, and 3 is x = 0."""
    axes = [np.array([0, rng.uniform(0.3, 0.7), 1, 2])]
    axes += [np.array([0, rng.uniform(0.3, 0.7), 1])] * (dimension - 1)
    points = np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, dimension)
    grid = np.arange(len(points)).reshape([*map(len, axes)])
    boxes = np.lib.stride_tricks.sliding_window_view(grid, (2,) * dimension)
    boxes = boxes.reshape(-1, 2**dimension)[:, [0, 2, 3, 1] if dimension == 2 else _HEXAHEDRON]
    shape = rng.integers(4)
    if shape == 0:
        mesh = (MeshTri if dimension == 2 else MeshTet).init_tensor(*axes)
        points, lots = mesh.p.T, [mesh.t.T]
    elif shape == 1:
        lots = [boxes]
    elif dimension == 2:
        lots = [boxes[::2], np.vstack([boxes[1::2, :3], boxes[1::2][:, [0, 2, 3]]])]
    elif shape == 2:
        lots = [np.vstack([boxes[:, [0, 1, 2, 4, 5, 6]], boxes[:, [0, 2, 3, 4, 6, 7]]])]
    else:
        tips = len(points) + np.arange(len(boxes[::2]))
        points = np.vstack([points, points[boxes[::2]].mean(axis=1)])
        lots = [boxes[1::2], np.vstack([np.c_[boxes[::2][:, face], tips] for face in faces(5)])]
    order = rng.permutation(len(points))
    points, lots = points[order], [np.argsort(order)[rng.permutation(cells)] for cells in lots]
    groups = []
    for cells in lots:
        in_clay = points[cells, 0].mean(axis=1) < 1
        groups += [Group(dimension, 1, cells[in_clay]), Group(dimension, 2, cells[~in_clay])]
        for sides in (cells[:, face] for face in faces(groups[-1].code)):
            for number, x in [(3, 0), (4, 2)]:
                groups.append(Group(dimension - 1, number, sides[(points[sides, 0] == x).all(1)]))
    return np.pad(points, [(0, 0), (0, 3 - dimension)]), [g for g in groups if len(g.nodes)]


_HEXAHEDRON = [0, 4, 6, 2, 1, 5, 7, 3]


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def _packer(rng, order):
    """Numbers of a numpy type, as binary of that byte order, or as text."""
    gap, end = pick(rng, " ", "  ", "\t"), pick(rng, "\n", " \n", "\n\n")
    real = pick(rng, "{!r}", "{:.17e}", "{:+.17E}")

    def pack(kind, *values):
        numbers = np.concatenate([np.ravel(value) for value in values]).astype(order + kind)
        words = (real.format(x) if kind[0] == "f" else str(x) for x in numbers.tolist())
        return numbers.tobytes() if order else (gap.join(words) + end).encode()

    return pack


def _as_saved(rng, data):
    text = data.decode().replace("\n", pick(rng, "\n", "\r\n", "\r"))
    return text.encode(pick(rng, "utf-8", "utf-8", "utf-8-sig", "utf-16", "utf-16-be"))


def _labels(rng, count):
    return 1 + rng.permutation(count) * pick(rng, 1, 3, 10**6)


def gmsh(rng, points, groups):
    order, new, count = pick(rng, "", "", "<", ">"), rng.integers(2), pick(rng, "u8", "u4")
    pack, tags, parametric = _packer(rng, order), _labels(rng, len(points)), rng.integers(2)
    named = {(g.dimension, g.number) for g in groups}
    names = "".join(f'\n{d} {k} "{NAMES[k]}"' for d, k in sorted(named))
    head = f"{'4.1' if new else '2.2'} {int(bool(order))} {count[1] if new else 8}\n".encode()
    sections = {"MeshFormat": [head, pack("i4", 1) if order else b""], "Comments": [b"made"]}
    sections["PhysicalNames"] = [f"{len(named)}{names}".encode()]
    total, top = sum(len(g.nodes) for g in groups), max(named)[0]
    if new:
        entities = [pack(count, [sum(d == own for d, _ in named) for own in range(4)])]
        for _, k in sorted(named):
            entities += [pack("i4", 10 + k), pack("f8", [0] * 6), pack(count, 1)]
            entities += [pack("i4", k * pick(rng, 1, -1)), pack(count, 0)]
        nodes = [pack(count, 2, len(points), 1, tags.max())]
        for rows in np.array_split(np.arange(len(points)), 2):
            nodes += [pack("i4", top, 11, parametric), pack(count, len(rows), tags[rows])]
            nodes.append(pack("f8", np.pad(points[rows], [(0, 0), (0, top * parametric)])))
        cells = [pack(count, len(groups), total, 1, total)]
        for g in groups:
            cells += [pack("i4", g.dimension, 10 + g.number, g.code), pack(count, len(g.nodes))]
            cells += [pack(count, 1, tags[row]) for row in g.nodes]
        sections |= {"Entities": entities, "Nodes": nodes, "Elements": cells}
    else:
        nodes, cells = [b"%d\n" % len(points)], [b"%d\n" % total]
        for tag, point in zip(tags, points, strict=True):
            nodes += [pack("i4", tag), pack("f8", point)]
            nodes += [pack("i4", 1, 1), pack("f8", 0.5)] * parametric
        for g in groups:
            own = [g.number, *pick(rng, [], [9], [9, 1, 2])]
            cells += [pack("i4", g.code, len(g.nodes), len(own))] * bool(order)
            kind = [] if order else [g.code, len(own)]
            cells += [pack("i4", [1, *kind, *own], tags[row]) for row in g.nodes]
        sections |= {"ParametricNodes" if parametric else "Nodes": nodes, "Elements": cells}
    data = b"".join(
        f"${name}\n".encode() + b"".join(body) + f"\n$End{name}\n".encode()
        for name, body in sections.items()
    )
    return data if order else _as_saved(rng, data)


def medit(rng, points, groups, order=""):
    pack, version = _packer(rng, order), rng.integers(2, 5)
    whole, dimension = "i8" if version == 4 else "i4", pick(rng, 3, groups[0].dimension)
    vertices = [pack("f8", point[:dimension]) + pack(whole, 0) for point in points]
    sections = [(3, "Dimension", pack("i4", dimension))]
    sections.append((4, "Vertices", pack(whole, len(points)) + b"".join(vertices)))
    sections.append((13, "Corners", pack(whole, 1, 1)))
    for g in groups:
        rows = [pack(whole, row + 1, g.number) for row in g.nodes]
        sections.append((*MEDIT[g.code], pack(whole, len(rows)) + b"".join(rows)))
    if not order:
        gap = pick(rng, " ", "\n", " # a comment\n")
        lines = [f"{keyword}{gap}".encode() + body for _, keyword, body in sections]
        text = b"MeshVersionFormatted 1\n" + b"".join(lines) + pick(rng, b"End", b"END\n", b"")
        return _as_saved(rng, text)
    data, offset = pack("i4", 1, version), "i4" if version == 2 else "i8"
    for code, _, body in sections:
        data += pack("i4", code) + pack(offset, len(data) + 4 + int(offset[1]) + len(body)) + body
    return data + pack("i4", 54) + pack(offset, 0)


def _mixed(rng, groups):
    cells = [(VTK[g.code], g.number, row) for g in groups for row in g.nodes]
    return zip(*(cells[at] for at in rng.permutation(len(cells))), strict=True)


def vtk(rng, points, groups):
    order, (types, numbers, rows) = pick(rng, "", ">"), _mixed(rng, groups)
    pack, count, total = _packer(rng, order), len(rows), sum(map(len, rows))
    pieces = [
        f"# vtk DataFile Version 4.2\n{pick(rng, '', 'a title')}\n{'BINARY' if order else 'ASCII'}",
        f"DATASET UNSTRUCTURED_GRID\n{pick(rng, 'POINTS', 'points')} {len(points)} double",
        pack("f8", points),
        *pick(rng, [], ["METADATA\nINFORMATION 0\n"]),
        *pick(
            rng,
            [f"CELLS {count} {count + total}", b"".join(pack("i4", len(r), r) for r in rows)],
            [
                f"CELLS {count + 1} {total}\nOFFSETS vtktypeint64",
                pack("i8", 0, np.cumsum([*map(len, rows)])),
                "CONNECTIVITY vtktypeint32",
                pack("i4", *rows),
            ],
        ),
        *(f"CELL_TYPES {count}", pack("i4", types)),
        *(f"POINT_DATA {len(points)}\nVECTORS u float", pack("f4", points), f"CELL_DATA {count}"),
        pick(rng, "SCALARS zone int\nLOOKUP_TABLE default", f"FIELD f 1\nmat%20id 1 {count} int"),
        pack("i4", numbers),
    ]
    data = b"".join((p.encode() if isinstance(p, str) else p) + b"\n" for p in pieces)
    return data if order else _as_saved(rng, data)


def vtu(rng, points, groups):
    form, raw = pick(rng, "ascii", "binary", "appended"), rng.integers(2)
    order, header, packer = pick(rng, "<", ">"), pick(rng, 4, 8), pick(rng, None, zlib, lzma)
    pack, appended = _packer(rng, "" if form == "ascii" else order), bytearray()

    def array(name, kind, values, width=1):
        data = pack({"Float64": "f8", "Int32": "i4", "UInt8": "u1"}[kind], values)
        if form != "ascii":
            chunks = [data[at : at + 200] for at in range(0, len(data), 200)]
            blocks = [*map(packer.compress, chunks)] if packer else [data]
            sizes = [len(blocks), 200, len(data) % 200] if packer else []
            both = [pack(f"u{header}", [*sizes, *map(len, blocks)]), b"".join(blocks)]
            both = both if packer or rng.integers(2) else [b"".join(both)]
            data = b"".join(both if form == "appended" and raw else map(base64.b64encode, both))
        start = (
            f'<DataArray Name="{name}" type="{kind}" NumberOfComponents="{width}" format="{form}"'
        )
        if form != "appended":
            return f"{start}>\n{data.decode()}\n</DataArray>"
        appended.extend(data)
        return f'{start} offset="{len(appended) - len(data)}  "/>'

    pieces = ""
    for own in pick(rng, [groups], [[g for g in groups if g.number % 2 == k] for k in (0, 1)]):
        types, numbers, rows = _mixed(rng, own)
        pieces += (
            f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="{len(rows)}">'
            f"<Points>{array('p', 'Float64', points, 3)}</Points><Cells>"
            + array("connectivity", "Int32", np.concatenate(rows))
            + array("offsets", "Int32", np.cumsum([*map(len, rows)]))
            + f"{array('types', 'UInt8', types)}</Cells>"
            f"<CellData>{array('MaterialIDs', 'Int32', numbers)}</CellData></Piece>"
        )
    compressor = f'compressor="vtk{"ZLib" if packer is zlib else "LZMA"}DataCompressor"'
    text = (
        f'<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" header_type="UInt{8 * header}" '
        f'version="2.2" byte_order="{"Little" if order == "<" else "Big"}Endian" '
        f"{compressor if packer else ''}><UnstructuredGrid>{pieces}</UnstructuredGrid>"
    )
    start = f'<AppendedData encoding="{"raw" if raw else "base64"}">\n _'.encode()
    return (
        text.encode() + (start + appended + b"\n</AppendedData>") * bool(appended) + b"</VTKFile>"
    )


def abaqus(rng, points, groups):
    labels, in_part, lines = _labels(rng, len(points)), rng.integers(2), ["*Heading", "a, b"]
    shift, origin = rng.integers(-3, 4, (2, 3)) * pick(rng, 0, 1)
    comma, end = pick(rng, ",", ", ", " ,\t"), pick(rng, "", ",")

    def short(word):
        case = pick(rng, str.upper, str.lower, str.title)
        return case(word[: pick(rng, 20, 5)] if " " not in word else word)

    def card(keyword, rows=(), **options):
        words = [short(key) + (f' = "{value}"' if value else "") for key, value in options.items()]
        lines.append(pick(rng, comma, ",\n ").join([pick(rng, "*", " *") + short(keyword), *words]))
        for row in rows:
            lines.extend(
                [comma.join(map(str, row)) + end, *pick(rng, [], [], [], ["** c, d"], [""])]
            )

    def real(x):
        exact = f"{x:.17e}"
        return pick(rng, exact, exact.replace("e", "D"), exact.replace("e", ""), x or "")

    if in_part:
        card("part", name="P")
    card("system", [origin])
    local = (points - origin - shift * in_part).tolist()
    spell = pick(rng, real, repr)
    card("node", [[label, *map(spell, x)] for label, x in zip(labels, local, strict=True)])
    solids, first, members = [g for g in groups if g.number < 3], 1, {k: [] for k in NAMES}
    for g in solids:
        own = np.arange(first, first := first + len(g.nodes))
        rows = np.c_[own, labels[g.nodes]].tolist()
        halves = [half for row in rows for half in (row[:3], row[3:])]
        card("element", pick(rng, rows, halves), type=ABAQUS[g.code])
        members[g.number].append([own[0], own[-1], 1])
        for side, face in enumerate(faces(g.code), 1):
            for number, x in [(3, 0), (4, 2)]:
                on = (points[g.nodes[:, face], 0] == x).all(axis=1)
                members[number] += [[f"{'I.' * in_part}{cell}", f"S{side}"] for cell in own[on]]
    scope = {"instance": "I"} if in_part else {}
    if in_part:
        card("end part"), card("assembly", name="A"), card("instance", [shift], name="I", part="P")
        card("end instance"), card("node", [[labels[0], 9, 9]])
    for number in (1, 2):
        listed = [range(a, b + 1) for a, b, _ in members[number]]
        rows, how = pick(rng, (listed, {}), (members[number], {"generate": ""}))
        card("elset", rows, elset=NAMES[number], **scope, **how)
    for number, x in [(3, 0), (4, 2)]:
        if rng.integers(2):
            card("surface", members[number], name=NAMES[number])
        else:
            card("nset", [labels[points[:, 0] == x]], nset=NAMES[number], **scope)
    lines += ["*End Assembly"] * in_part + ["*Step", "*Node Print", "U", "*End Step", ""]
    return _as_saved(rng, "\n".join(lines).encode())


def med(rng, points, groups):
    with h5py.File("m", "w", driver="core", backing_store=False) as file:
        file.create_group("ENS_MAA/m").attrs["ESP"] = 3
        file["ENS_MAA/m/0/NOE/COO"] = points.T.ravel()
        for code in {g.code for g in groups}:
            own, cells = [g for g in groups if g.code == code], f"ENS_MAA/m/0/MAI/{MED[code]}"
            whole = pick(rng, "i4", "i8")
            file[f"{cells}/NOD"] = (np.vstack([g.nodes for g in own]).T.ravel() + 1).astype(whole)
            file[f"{cells}/FAM"] = np.concatenate([[-g.number] * len(g.nodes) for g in own])
        for number, name in NAMES.items():
            padded = name.encode(pick(rng, "utf-8", "latin-1")).ljust(80, pick(rng, b" ", b"\0"))
            file[f"FAS/m/ELEME/{number}/GRO/NOM"] = np.frombuffer(padded, "i1")[None]
            file[f"FAS/m/ELEME/{number}"].attrs["NUM"] = -number
        file.flush()
        return file.id.get_file_image()


WRITERS = {"msh": gmsh, "inp": abaqus, "med": med, "mesh": medit, "vtk": vtk, "vtu": vtu}
WRITERS["meshb"] = lambda rng, *mesh: medit(rng, *mesh, order=pick(rng, "<", ">"))


def random_file(suffix, seed):
    rng = np.random.default_rng(seed)
    return WRITERS[suffix](rng, *random_box(rng, 2 + seed % 2))
