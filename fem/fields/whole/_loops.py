"""The compiled loops from inputs to nodes to cells, LANES samples at a time, and back."""

from typing import Any

from ...simd._exponential import exp
from ...simd._jit import kernel
from ...simd._lanes import LANES, add_product, load, splat, store


@kernel
def propagate(
    z: Any,
    offset: int,
    pool: Any,
    first: int,
    neighbours: Any,
    weights: Any,
    residuals: Any,
    inputs: Any,
    nodes: Any,
) -> None:
    """Make the nodes of one `Links`, whose inputs are the columns of `z` from `offset` on."""
    for block in range(len(nodes)):
        origin = block * nodes.shape[1]
        for lane in range(LANES):
            sample = min(block * LANES + lane, len(z) - 1)
            for k in range(len(pool)):
                pool[k, lane] = z[sample, offset + k]
        for row in range(len(neighbours)):
            a = b = c = d = splat(0.0)  # four sums hide their latency
            if len(pool):
                a = splat(residuals[row]) * load(pool, inputs[row])
            near, weight = neighbours[row], weights[row]
            for k in range(0, len(near), 4):
                a = add_product(a, splat(weight[k]), load(nodes, origin + near[k]))
                b = add_product(b, splat(weight[k + 1]), load(nodes, origin + near[k + 1]))
                c = add_product(c, splat(weight[k + 2]), load(nodes, origin + near[k + 2]))
                d = add_product(d, splat(weight[k + 3]), load(nodes, origin + near[k + 3]))
            store(nodes, origin + first + row, (a + b) + (c + d))


@kernel
def propagate_back(
    out: Any,
    offset: int,
    pool: Any,
    first: int,
    neighbours: Any,
    weights: Any,
    residuals: Any,
    inputs: Any,
    nodes: Any,
) -> None:
    """Hand each node's slope on to its neighbours, and to its input's column of `out`."""
    for block in range(len(nodes)):
        origin = block * nodes.shape[1]
        for k in range(len(pool)):
            store(pool, k, splat(0.0))
        for row in range(len(neighbours) - 1, -1, -1):
            slope = load(nodes, origin + first + row)
            if len(pool):
                total = add_product(load(pool, inputs[row]), splat(residuals[row]), slope)
                store(pool, inputs[row], total)
            for k in range(neighbours.shape[1]):
                at = origin + neighbours[row, k]
                store(nodes, at, add_product(load(nodes, at), splat(weights[row, k]), slope))
        for lane in range(min(LANES, len(out) - block * LANES)):
            for k in range(len(pool)):
                out[block * LANES + lane, offset + k] = pool[k, lane]


@kernel
def to_cells(
    nodes: Any,
    node: Any,
    std: Any,
    shift: Any,
    mean_std: Any,
    exponentiate: bool,
    mean: Any,
    out: Any,
    first: int,
) -> None:
    """`shift` gives each cell's row of `nodes` that holds the shift of its mean."""
    for block in range(len(out)):
        origin, own = block * nodes.shape[1], block * out.shape[1] + first
        for cell in range(len(node)):
            value = add_product(
                splat(mean[cell]), splat(std[cell]), load(nodes, origin + node[cell])
            )
            value = add_product(value, splat(mean_std[cell]), load(nodes, origin + shift[cell]))
            store(out, own + cell, exp(value) if exponentiate else value)


@kernel
def from_cells(
    nodes: Any,
    node: Any,
    std: Any,
    shift: Any,
    mean_std: Any,
    exponentiated: bool,
    values: Any,
    slopes: Any,
    first: int,
) -> None:
    """The transpose of `to_cells`."""
    for at in range(len(nodes) * nodes.shape[1]):
        store(nodes, at, splat(0.0))
    for block in range(len(slopes)):
        origin, own = block * nodes.shape[1], block * slopes.shape[1] + first
        for cell in range(len(node)):
            slope = load(slopes, own + cell)
            slope = slope * load(values, own + cell) if exponentiated else slope
            at = origin + node[cell]
            store(nodes, at, add_product(load(nodes, at), splat(std[cell]), slope))
            at = origin + shift[cell]
            store(nodes, at, add_product(load(nodes, at), splat(mean_std[cell]), slope))
