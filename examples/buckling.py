"""How likely is a plate of uneven thickness to buckle under its edge load?

A square steel plate, 1 m wide and about 10 mm thick, is simply supported and compressed along x by
a uniform force per width. The eigenvalue is the force, in kN/m, at which it buckles.

python examples/buckling.py
"""

from scipy import stats
from skfem import ElementTriMorley, MeshTri
from skfem.helpers import dd, ddot, trace

import fem
import mlsus

YOUNG, POISSON = 210e6, 0.3  # kN and m


def bending(u, v, w):
    curvatures = (1 - POISSON) * ddot(dd(u), dd(v)) + POISSON * trace(dd(u)) * trace(dd(v))
    return YOUNG * w.thickness**3 / (12 * (1 - POISSON**2)) * curvatures


model = fem.EigenModel(
    MeshTri.init_sqsymmetric().refined().with_defaults(),
    ElementTriMorley(),
    coefficients={"thickness": fem.LogNormalField(0.01, 0.05, length=0.5)},
    stiffness=bending,
    mass=lambda u, v, w: u.grad[0] * v.grad[0],
    dirichlet={edge: {"u": 0} for edge in ("left", "right", "bottom", "top")},
    below=stats.gumbel_r(330, 25),
    levels=5,
)

if __name__ == "__main__":
    result = mlsus.estimate(model, seed=1)
    print(result)
