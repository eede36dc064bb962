"""What users differentiate is plain JAX, and lowers for CUDA with no call to the host."""

import re

import jax
import pytest
from support import EASY

import jaxfish as jf

pytestmark = pytest.mark.usefixtures("x64")


def stock(tau):
    return jf.steady_state(EASY, {"tau": tau})["x"]


def calls(function):
    text = jax.jit(function).trace(2.5).lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo.multiply" in text
    return re.findall(r"custom_call @(\w+)", text)


def test_the_search_for_a_steady_state_calls_no_library():
    assert not calls(stock)


@pytest.mark.parametrize(
    "function",
    [
        stock,
        lambda tau: jf.stability_margin(EASY, {"tau": tau}),
        lambda tau: jf.trajectory(EASY, {"tau": tau}, times=[0.0, 1.0])["x"][-1],
    ],
    ids=["steady_state", "stability_margin", "trajectory"],
)
def test_a_gradient_does_not_call_the_host(function):
    assert not [name for name in calls(jax.grad(function)) if re.search("callback|lapack", name)]
