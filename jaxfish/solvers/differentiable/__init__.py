"""Pure functions of a model's values, for `jax.jit`, `jax.grad` and `jax.vmap`."""
