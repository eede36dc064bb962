"""The tax that leaves a stock of 20 in two_zone at time 200, with diffrax and optax alone."""

import diffrax
import jax
import optax

import jaxfish as jf

jax.config.update("jax_enable_x64", True)
model = jf.load_model("two_zone")
term = diffrax.ODETerm(jf.vector_field(model))
optimiser = optax.adam(optax.cosine_decay_schedule(0.05, 300))


def loss(tau):
    path = diffrax.diffeqsolve(
        term,
        diffrax.Tsit5(),
        t0=0,
        t1=200,
        dt0=None,
        y0=dict(model.states),
        args={"tau": tau},
        stepsize_controller=diffrax.PIDController(rtol=1e-8, atol=1e-10),
    )
    return (path.ys["x"][-1] / 20 - 1) ** 2


@jax.jit
def step(tau, memory):
    update, memory = optimiser.update(jax.grad(loss)(tau), memory)
    return tau + update, memory


tau = jax.numpy.array(13.0)
memory = optimiser.init(tau)
for _ in range(300):
    tau, memory = step(tau, memory)
print(f"tau = {tau:.4f}")
