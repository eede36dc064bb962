"""The tax at which the steady stock of two_zone is 20, by gradient descent."""

import jax
import optax

import jaxfish as jf

jax.config.update("jax_enable_x64", True)
model = jf.load_model("two_zone")
optimiser = optax.adam(optax.cosine_decay_schedule(0.05, 300))


def loss(tau):
    return (jf.steady_state(model, {"tau": tau})["x"] / 20 - 1) ** 2


@jax.jit
def step(tau, memory):
    update, memory = optimiser.update(jax.grad(loss)(tau), memory)
    return tau + update, memory


tau = jax.numpy.array(13.0)
memory = optimiser.init(tau)
for _ in range(300):
    tau, memory = step(tau, memory)
print(f"tau = {tau:.4f}")
