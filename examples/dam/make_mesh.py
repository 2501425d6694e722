"""Write dam.msh: the ground under a concrete dam with a cut-off wall, in metres.

     reservoir      | dam |      tailwater
--------------------+ +---+--------------------   y = 0
  silt              | |  wall
. . . . . . . . . . |_| . . . . . . . . . . . .   y = -4
  sand
-----------------------------------------------   y = -15, on rock
"""

import sys
from pathlib import Path

import meshio
import numpy as np
from skfem import MeshTri

HEEL, TOE, WALL_WIDTH, WALL_DEPTH, SILT_DEPTH = 24, 36, 1, 7, 4


def ground():
    # The lines crowd at the wall's tip and the dam's toe, where the gradient is singular.
    x = [0, 8, 14, 18, 21, 23, 24, 25, 26, 28, 31, 33.5, 35, 36, 37, 39, 42, 46, 52, 60]
    y = [-15, -12, -9.5, -8, -7, -6, -4, -2.5, -1, 0]
    mesh = MeshTri.init_tensor(np.array(x, float), np.array(y, float))
    wall = mesh.elements_satisfying(
        lambda p: (p[0] > HEEL) & (p[0] < HEEL + WALL_WIDTH) & (p[1] > -WALL_DEPTH)
    )
    boundaries = {
        "reservoir": lambda p: (p[1] == 0) & (p[0] < HEEL),
        "tailwater": lambda p: (p[1] == 0) & (p[0] > TOE),
    }
    layers = {"silt": lambda p: p[1] > -SILT_DEPTH, "sand": lambda p: p[1] < -SILT_DEPTH}
    return mesh.remove_elements(wall).with_boundaries(boundaries).with_subdomains(layers)


def write_gmsh(mesh, path):
    """Each boundary and subdomain becomes a physical group, as Gmsh itself would save it."""
    groups = [(name, 1, mesh.facets[:, own]) for name, own in mesh.boundaries.items()]
    groups += [(name, 2, mesh.t[:, own]) for name, own in mesh.subdomains.items()]
    tags = [np.full(nodes.shape[1], tag) for tag, (_, _, nodes) in enumerate(groups, 1)]
    contents = meshio.Mesh(
        np.pad(mesh.p.T, [(0, 0), (0, 1)]),
        [("line" if dimension == 1 else "triangle", nodes.T) for _, dimension, nodes in groups],
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data={name: [tag, dimension] for tag, (name, dimension, _) in enumerate(groups, 1)},
    )
    meshio.gmsh.write(path, contents, fmt_version="2.2", binary=False, float_fmt=".6g")


if __name__ == "__main__":
    write_gmsh(ground(), sys.argv[1] if sys.argv[1:] else Path(__file__).with_name("dam.msh"))
