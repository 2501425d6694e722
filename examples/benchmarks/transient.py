"""The time and memory of a transient sample, and the time of two criteria beside one.

python examples/benchmarks/transient.py
"""

import time
import tracemalloc

import numpy as np
import skfem
from scipy.sparse import diags
from scipy.sparse.linalg import splu
from skfem.helpers import dot, grad

import fem

FIELD = fem.LogNormalField(1.0, 0.5, length=0.3)
GAMMA, END, ROUNDS = 1 - np.sqrt(0.5), 0.2, 7


def model(**keywords):
    mesh = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, 5)] * 2).with_defaults()
    return fem.darcy(mesh, permeability=FIELD, levels=4, **keywords)  # 32 cells a side on level 3


def transient(steps):
    span = fem.Time(END, initial=1.0, steps=steps)
    return model(pressure={"top": 0}, storage=1.0, time=span, quantity=fem.Mean(), above=1)


def plain_loop(basis, steps):
    """The same scheme with scikit-fem: it reuses all it can, and factorises once a sample."""
    form = skfem.BilinearForm(lambda u, v, w: w.k * dot(grad(u), grad(v)))
    volumes = skfem.LinearForm(lambda v, w: v).assemble(basis)
    free = basis.complement_dofs(basis.get_dofs("top"))
    mass = volumes[free] / (GAMMA * END / steps)

    def solve(k):
        matrix = form.assemble(basis, k=k[:, None])[free][:, free] + diags(mass)
        factor, u = splu(matrix.tocsc(), "MMD_AT_PLUS_A"), np.ones(len(free))
        for _ in range(steps):
            u = factor.solve(mass * (u + (1 - GAMMA) / GAMMA * (factor.solve(mass * u) - u)))
        return volumes[free] @ u

    return solve


def in_turns(*jobs):
    """The least CPU time of each."""
    times = np.empty((ROUNDS, len(jobs)))
    for round_, index in np.ndindex(times.shape):
        start = time.process_time()
        jobs[index](round_)
        times[round_, index] = time.process_time() - start
    return times.min(axis=0)


def speed(steps):
    ours = transient(steps)
    z = np.random.default_rng(0).standard_normal((64, ours.dim))
    samples = [ours.solve(row, 3) for row in z[:6]]
    plain = plain_loop(skfem.Basis(ours.mesh(3), skfem.ElementTriP1()), 8 * steps)
    fields = [sample.coefficients["permeability"] for sample in samples]
    assert np.isclose(plain(fields[0]), samples[0].quantity, rtol=1e-9)
    fast, slow = in_turns(lambda _: ours.evaluate(z, 3), lambda _: [plain(k) for k in fields])
    fast, slow, peaks = fast / len(z), slow / len(fields), []
    for job in (ours.evaluate, ours.gradient):
        job(z[:8], 3)
        tracemalloc.start()
        job(z[:8], 3)
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    print(
        f"{8 * steps:>5} steps: {1e3 * fast:.2f} ms a sample, {slow / fast:.1f} times as fast as "
        f"scikit-fem; {peaks[0]:.1f} MB for 8 samples, and {peaks[1]:.1f} MB with gradients"
    )


def criteria():
    ends, both = {"left": 1, "right": 0}, {"a": fem.Flux("right"), "b": fem.PointValue((0.5, 0.5))}
    one = model(pressure=ends, quantity=both["a"], above=3)
    two = model(pressure=ends, quantity=both, above={"a": 3, "b": 0.9})
    for level in range(one.levels):
        z = np.random.default_rng(0).standard_normal((ROUNDS, 4096 >> level, one.dim))
        jobs = (lambda k, m=m, z=z, level=level: m.evaluate(z[k], level) for m in (one, two))
        single, double = in_turns(*jobs)
        print(f"{4 << level:>3} cells a side: two criteria take {double / single:.2f} times one")


if __name__ == "__main__":
    for count in (1, 4, 32):
        speed(count)
    criteria()
