"""Time a sample of each kind of model, field included, beside plain scikit-fem with SciPy.

All have P1 elements on the unit square and a log-normal field. The baselines reuse their basis,
and their Newton's method has a written Jacobian and stops at the same tolerance.
"""

import argparse
import time

import numpy as np
import skfem
from scipy.sparse.linalg import eigsh
from skfem.helpers import dot, grad
from threadpoolctl import threadpool_limits

import fem

HELD = {"left": 1.0, "right": 0.0}
FIELD = fem.LogNormalField(1.0, 0.5, length=0.3, terms=50)


def diffusion(u, v, w):
    return w.k * dot(grad(u), grad(v))


def advection(u, v, w):
    return diffusion(u, v, w) + (5 * u.grad[0] + 2 * u.grad[1]) * v


def helmholtz(u, v, w):
    return diffusion(u, v, w) - 60 * u * v


def residual(u, v, w):
    return w.k * (1 + u**2) * dot(grad(u), grad(v))


def jacobian(u, v, w):
    return w.k * dot((1 + w.u**2) * grad(u) + 2 * w.u * u * grad(w.u), grad(v))


class Plain:
    def __init__(self, model, level):
        self.basis = basis = skfem.Basis(model.mesh(level), skfem.ElementTriP1())
        self.fixed, self.lift = basis.get_dofs(list(HELD)).all(), basis.zeros()
        self.lift[basis.get_dofs("left")] = 1.0
        self.mean = skfem.LinearForm(lambda v, w: v).assemble(basis)
        self.free = basis.complement_dofs(self.fixed)
        self.mass = skfem.BilinearForm(lambda u, v, w: u * v).assemble(basis)[self.free][
            :, self.free
        ]
        cells = np.arange(basis.nelems)
        self.field = model._problem.coefficients.fields["k"].reference(basis.mesh, cells)

    def k(self, z):
        return np.broadcast_to(self.field(z)[:, None], self.basis.dx.shape)

    def linear(self, form, z):
        matrix = skfem.BilinearForm(form).assemble(self.basis, k=self.k(z))
        return self.mean @ skfem.solve(*skfem.condense(matrix, x=self.lift, D=self.fixed))

    def newton(self, z):
        k, u = self.k(z), 1 - self.basis.doflocs[0]
        while True:
            w = {"k": k, "u": self.basis.interpolate(u)}
            defect = skfem.LinearForm(lambda v, w: residual(w.u, v, w)).assemble(self.basis, **w)
            matrix = skfem.BilinearForm(jacobian).assemble(self.basis, **w)
            u = u - (step := skfem.solve(*skfem.condense(matrix, defect, D=self.fixed)))
            if np.linalg.norm(step) < 1e-5 * np.linalg.norm(u):  # so the next is below 1e-10
                return self.mean @ u

    def lowest(self, z):
        matrix = skfem.BilinearForm(diffusion).assemble(self.basis, k=self.k(z))
        return eigsh(matrix[self.free][:, self.free], 1, self.mass, sigma=0, tol=1e-7)[0][0]


def cases(level):
    stated = {"coefficients": {"k": FIELD}, "below": 0, "levels": level + 1}
    space = skfem.MeshTri().refined(2).with_defaults(), skfem.ElementTriP1()
    mean = {"dirichlet": HELD, "quantity": fem.Mean(), **stated}
    forms = {"diffusion": diffusion, "advection and diffusion": advection, "Helmholtz": helmholtz}
    for name, form in forms.items():
        model = fem.LinearModel(*space, stiffness=form, **mean)
        yield name, model, lambda plain, z, form=form: plain.linear(form, z)
    model = fem.NonlinearModel(*space, residual=residual, **mean)
    yield "`k (1 + u^2)` diffusion", model, Plain.newton
    pencil = {"stiffness": diffusion, "mass": lambda u, v, w: u * v}
    model = fem.EigenModel(*space, dirichlet=dict.fromkeys(HELD, 0), **pencil, **stated)
    yield "lowest eigenvalue", model, Plain.lowest


def row(name, model, baseline, level, rounds):
    plain = Plain(model, level)
    z = np.random.default_rng(0).standard_normal((max(2**14 >> 2 * level, 16), model.dim))
    few = z[: max(len(z) // 64, 2)]
    np.testing.assert_allclose(
        model.evaluate(few, level), [baseline(plain, own) for own in few], 1e-7
    )
    jobs = [
        (lambda: model.evaluate(z, level), len(z)),
        (lambda: model.gradient(z, level), len(z)),
        (lambda: [baseline(plain, own) for own in few], len(few)),
    ]
    best = np.full(len(jobs), np.inf)
    for _ in range(rounds):  # in turns, so that a busy moment harms all alike
        for k, (job, count) in enumerate(jobs):
            start = time.process_time()
            job()
            best[k] = min(best[k], (time.process_time() - start) / count)
    ours, with_gradient, theirs = 1e6 * best
    ratios = f"{theirs / ours:.0f} | {with_gradient / ours:.1f}"
    return f"| {name} | {ours:.0f} | {theirs:,.0f} | {ratios} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--level", type=int, default=3, help="4 * 2**level cells a side")
    parser.add_argument("--rounds", type=int, default=7, help="timings, of which the best counts")
    options = parser.parse_args()
    print(
        "| model | µs a sample | scikit-fem, µs | times faster | with its gradient |\n"
        + "|---" * 5
        + "|"
    )
    with threadpool_limits(1):
        for case in cases(options.level):
            print(row(*case, options.level, options.rounds), flush=True)
