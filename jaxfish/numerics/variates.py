"""Random numbers as a pure function of a seed, a stream and a place in it.

The generator is SplitMix64 (Steele et al. 2014). JAX's own Threefry takes several times the
arithmetic, which is about as much as a step of the equations.
"""

import jax
import jax.numpy as jnp
import numpy as np

_INCREMENT = np.uint64(0x9E3779B97F4A7C15)  # the constants of SplitMix64
_MULTIPLIERS = (np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB))
_BITS = 23  # so that float32 holds the middle of each cell of the unit interval


def variates(
    count: int, seed: jax.Array, stream: jax.Array, place: jax.Array
) -> tuple[list[jax.Array], jax.Array]:
    """`count` standard normal variates, none beyond 5.3, and one exponential."""
    seed, stream, place = (x.astype(jnp.uint64) for x in (seed, stream, place))
    origin = _mixed(_mixed(seed + _INCREMENT) + stream * _INCREMENT)
    *uniform, last = (
        _uniform(_mixed(origin + (place * (count + 1) + k + 1) * _INCREMENT))
        for k in range(count + 1)
    )
    normals = [jax.lax.erf_inv(2 * x - 1).astype(float) * 2**0.5 for x in uniform]
    return normals, -jnp.log(last).astype(float)


def _mixed(bits: jax.Array) -> jax.Array:
    bits = (bits ^ (bits >> 30)) * _MULTIPLIERS[0]
    bits = (bits ^ (bits >> 27)) * _MULTIPLIERS[1]
    return bits ^ (bits >> 31)


def _uniform(bits: jax.Array) -> jax.Array:
    return ((bits >> (64 - _BITS)).astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-_BITS
