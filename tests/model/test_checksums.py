"""Stores hold a model's checksum. These are the ones that release 0.2.0 gave."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfish as jf
from jaxfish.model.toml_file import from_tables

STATES, PARAMETERS = {"x": 1.0, "y": 2.0}, {"a": 1.0, "b": 2.0}
MATRIX = np.array([[1.0, 2], [3, 4]])
OUTPUTS = {"whole": lambda u, p: 1, "flag": lambda u, p: jnp.where(u.x > 1, 1.0, 0.0)}


def in_python(rate, **options):
    return jf.Model(lambda u, p: {"x": rate(u, p), "y": -u.y}, STATES, PARAMETERS, **options)


def in_a_file(rate, **further):
    table = {"from": 0, "to": 2, "values": [1, 3, 2]}
    parts = {"states": STATES, "parameters": PARAMETERS, "tables": {"T": table}}
    return from_tables({**parts, "equations": {"x": rate, "y": "-y"}, **further}, "model")


MODELS = {
    "built in": lambda: jf.load_model("two_zone"),
    "arrays": lambda: in_python(lambda u, p: (MATRIX @ jnp.array(list(u)))[0], outputs=OUTPUTS),
    "rules of JAX": lambda: in_python(lambda u, p: jax.nn.relu(u.x) + jax.nn.softplus(u.y)),
    "delay": lambda: in_python(
        lambda u, p: u.delay(p.a).x / (1 + jnp.exp(u.delay(2.0).delay(p.b).y)), outputs=OUTPUTS
    ),
    "seasonal": lambda: in_python(
        lambda u, p: jnp.where(u.t % 1 < 0.5, p.a, jnp.sin(2 * np.pi * u.t)),
        outputs={"late": lambda u, p: 2 * u.t},
        period=1,
    ),
    "forced": lambda: in_python(lambda u, p: ((u.t > 1) & (u.t < 3)) * u.x + (u.t > p.a) * u.t**2),
    "map": lambda: in_python(lambda u, p: u.x * jnp.exp(p.a - u.x), time="discrete"),
    "forced map": lambda: in_python(lambda u, p: jnp.where(u.t > 1, 1.0, 0.0), time="discrete"),
    "table of the time": lambda: in_a_file("T(t) - x*heav(t - 1) + if(t < 3, a, b)"),
    "table and delay": lambda: in_a_file("T(t)*delay(x, a)", outputs={"old": "T(delay(y, b))"}),
}
RELEASED = {  # without noise, and with it
    "built in": ("d04e3cf578db", "ba291c0a99c0"),
    "arrays": ("210d2f995049", "9b7fa4b4d8d2"),
    "rules of JAX": ("63ac09c99971", "1643f2869416"),
    "delay": ("ba89ea89aa52", "2366c9de5e4d"),
    "seasonal": ("f5e6f7ba69a4", "2a0b07c9b22e"),
    "forced": ("36572c65d154", "6fdc3899a62f"),
    "map": ("85ad56fb7f30", "9b879bb3b11c"),
    "forced map": ("5c98cf31b53f", "743fae280c7b"),
    "table of the time": ("f292e1be9ff7", "05bec5ff3ebc"),
    "table and delay": ("995df19cb809", "abd9bed25c82"),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_checksum_is_as_released(name):
    model = MODELS[name]()
    found = tuple(x._dynamics.checksum[:12] for x in (model, model.set(noise_x=0.1)))
    assert found == RELEASED[name]
