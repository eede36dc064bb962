"""A function of one lane by the engine, at each width, and by `jax.vmap`."""

import jax
import numpy as np

from jaxfish.engine.cpu import OnCpu
from jaxfish.engine.lowering import Lowering

# One lane, as on a GPU, and one or two registers of AVX2 and of AVX-512.
WIDTHS = (1, 4, 8, 16)


def lowered(function, *arrays, shared=()):
    """The arrays have their lanes last."""
    lane = [jax.ShapeDtypeStruct(x.shape[:-1], x.dtype) for x in arrays]
    with jax.enable_x64(True):
        program = jax.make_jaxpr(function)(*lane, *shared)
        return Lowering(program, len(shared)), program


def by_engine(function, *arrays, shared=(), widths=WIDTHS):
    """The results, which must be the same at every width."""
    (lowering, program), count = lowered(function, *arrays, shared=shared), arrays[0].shape[-1]
    rows, found = [np.ascontiguousarray(x).reshape(-1, count) for x in arrays], []
    for width in widths:
        results = [np.empty((x.size, count), x.dtype) for x in program.out_avals]
        trapped = np.ones((1, count), bool)
        OnCpu(lowering, width)(rows, list(map(np.ascontiguousarray, shared)), [*results, trapped])
        assert not trapped.any()
        pairs = zip(results, program.out_avals, strict=True)
        found.append([x.reshape(*aval.shape, count) for x, aval in pairs])
        for first, own in zip(found[0], found[-1], strict=True):
            np.testing.assert_array_equal(own, first, err_msg=f"at width {width}")
    return found[0]


def by_vmap(function, *arrays, shared=()):
    axes = [-1] * len(arrays) + [None] * len(shared)
    with jax.enable_x64(True):
        results = jax.jit(jax.vmap(function, axes, -1))(*arrays, *shared)
    return list(map(np.asarray, jax.tree.leaves(results)))


def assert_agree(function, *arrays, shared=(), tolerance=1e-12, widths=WIDTHS):
    ours = by_engine(function, *arrays, shared=shared, widths=widths)
    pairs = zip(ours, by_vmap(function, *arrays, shared=shared), strict=True)
    for k, (own, expected) in enumerate(pairs):
        assert (own.dtype, own.shape) == (expected.dtype, expected.shape)
        if own.dtype.kind == "f":
            np.testing.assert_allclose(own, expected, tolerance, tolerance, err_msg=f"result {k}")
        else:
            np.testing.assert_array_equal(own, expected, err_msg=f"result {k}")
