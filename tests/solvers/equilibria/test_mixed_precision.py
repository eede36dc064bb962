import numpy as np
import pytest
from support import classic, words

import jaxfish as jf


@pytest.mark.parametrize(
    ("system", "axis", "bifurcation"),
    [
        (jf.load_model("modified_logistic"), "tau", 2.0),
        (jf.load_model("two_zone"), "tau", 14.511603),
        (classic("badly_scaled")[0], "E", 3e5),
    ],
)
def test_regimes_are_those_of_double_precision(system, axis, bifurcation):
    offsets = np.geomspace(1e-11, 0.03, 20_000)  # most are closer than float32 can tell
    grid = {axis: bifurcation * np.r_[1 - offsets[::-1], 1 + offsets]}
    mixed, double = jf.scan(system, grid, precision="mixed"), jf.scan(system, grid)
    for variable in ("regime", "status", "kind"):
        np.testing.assert_array_equal(words(mixed[variable]), words(double[variable]))
    assert 0 < mixed.redone.mean() < 1
    assert len(set(words(mixed.regime))) > 1
