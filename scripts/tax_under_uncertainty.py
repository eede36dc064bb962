"""One tax for the best mean rent over uncertain growth rates, with a floor on stability."""

import jax
import jax.numpy as jnp
import optax

import jaxfish as jf

jax.config.update("jax_enable_x64", True)
model = jf.load_model("two_zone")
growth_rates = jnp.linspace(6, 10, 9)
optimiser = optax.adam(optax.cosine_decay_schedule(0.03, 200))


def outcome(tau, r1):
    values = {"tau": tau, "r1": r1}
    return jf.steady_state(model, values)["rent"], jf.stability_margin(model, values)


def loss(tau):
    rents, margins = jax.vmap(outcome, in_axes=(None, 0))(tau, growth_rates)
    return -rents.mean() + 1e6 * jnp.sum(jnp.maximum(0.4 - margins, 0) ** 2)


@jax.jit
def step(tau, memory):
    update, memory = optimiser.update(jax.grad(loss)(tau), memory)
    return tau + update, memory


tau = jnp.array(13.5)
memory = optimiser.init(tau)
for _ in range(200):
    tau, memory = step(tau, memory)
print(f"tau = {tau:.4f}")
