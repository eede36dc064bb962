"""A tax in ten steps, for the largest present value of an open-access fishery."""

from pathlib import Path

import jax
import jax.numpy as jnp
import optax

import jaxfish as jf

jax.config.update("jax_enable_x64", True)
model = jf.load_model(Path(__file__).parent.parent / "sweeps/open_access.toml")
optimiser = optax.adam(optax.cosine_decay_schedule(0.3, 300))


def value(taxes):
    return jf.present_value(model, {"tau": taxes}, discount=0.05, until=60)


@jax.jit
def step(taxes, memory):
    worth, slope = jax.value_and_grad(value)(taxes)
    update, memory = optimiser.update(-slope, memory)
    return jnp.clip(taxes + update, 0, 10), memory, worth


taxes = jnp.full(10, 5.0)
memory = optimiser.init(taxes)
for _ in range(300):
    taxes, memory, worth = step(taxes, memory)
print("taxes:", *(f"{tau:.3f}" for tau in taxes))
print(f"value = {worth:.4f}")
