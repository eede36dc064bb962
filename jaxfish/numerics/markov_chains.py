"""Discounted sums along a Markov chain that jumps between neighbours on a line or a plane."""

from typing import Any

import jax
import jax.numpy as jnp


def discounted_sums(jumps: jax.Array, discount: jax.Array, rewards: jax.Array) -> jax.Array:
    """From each node, the expected present value of each of the `rewards`.

    `jumps` has the rates down and up along each axis. Those that would leave the grid are zero.
    """
    solve = _on_a_line if len(jumps) == 1 else _on_a_plane
    return solve(jumps, discount, rewards)


def _on_a_line(jumps: jax.Array, discount: jax.Array, rewards: jax.Array) -> jax.Array:
    """Parallel cyclic reduction, in which each pass doubles the reach of a jump.

    It carries the discount in place of the diagonal. Nothing is then subtracted, so rates may
    exceed the discount by any factor.
    """

    def doubled(level: jax.Array, rows: Any) -> Any:
        down, up, leak, reward = rows
        total = down + up + leak
        scaled = down, up, leak, reward = down / total, up / total, leak / total, reward / total
        below, above = ([jnp.roll(x, side * 2**level, -1) for x in scaled] for side in (1, -1))
        return (
            down * below[0],
            up * above[1],
            leak + down * below[2] + up * above[2],
            reward + down * below[3] + up * above[3],
        )

    down, up = jumps[0]
    rows = (down, up, jnp.full_like(down, discount), rewards)
    *_, leak, reward = jax.lax.fori_loop(0, len(down).bit_length(), doubled, rows)
    return reward / leak


def _on_a_plane(jumps: jax.Array, discount: jax.Array, rewards: jax.Array) -> jax.Array:
    """Block elimination, one line of the grid at a time."""
    total, count = jumps.sum(axis=(0, 1)) + discount, rewards.shape[-1]

    def eliminated(before: jax.Array, line: Any) -> Any:
        ((down, up), (left, right)), reward = line
        block = jnp.eye(count) - jnp.diag(left[1:], -1) - jnp.diag(right[:-1], 1)
        inherited = down[:, None] * before
        sides = jnp.hstack([jnp.diag(up), reward.T + inherited[:, count:]])
        after = jnp.linalg.solve(block - inherited[:, :count], sides)
        return after, after

    def substituted(later: jax.Array, line: jax.Array) -> Any:
        sums = line[:, count:] + line[:, :count] @ later
        return sums, sums

    lines = (jnp.moveaxis(jumps / total, 2, 0), jnp.moveaxis(rewards / total, 1, 0))
    _, factors = jax.lax.scan(eliminated, jnp.zeros((count, count + len(rewards))), lines)
    _, sums = jax.lax.scan(substituted, jnp.zeros((count, len(rewards))), factors, reverse=True)
    return jnp.moveaxis(sums, 2, 0)
