"""Completeness on random models whose equilibria can be counted in another way."""

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from support import SIGNED, model, points

import jaxfish as jf

SETS, CELLS = 12, 25
POWERS = [(i, j) for i in range(4) for j in range(4 - i)]
NAMES = [[f"{letter}{i}{j}" for i, j in POWERS] for letter in "ab"]
CUBICS = {
    state: " + ".join(f"{name}*x^{i}*y^{j}" for name, (i, j) in zip(names, POWERS, strict=True))
    for state, names in zip("xy", NAMES, strict=True)
}


def real_roots(coefficients):
    """The nine points where two cubics meet have the roots of their resultant as x."""
    tables = np.zeros((2, 4, 4))
    tables[:, *np.transpose(POWERS)] = coefficients

    def in_y(x):
        return x ** np.arange(4) @ tables

    def resultant(x):
        return np.linalg.det([np.pad(row, (k, 2 - k)) for row in in_y(x) for k in range(3)])

    samples = [resultant(z) for z in np.exp(2j * np.pi * np.arange(10) / 10)]
    xs, found = Polynomial(np.fft.fft(samples).real).roots(), []
    for x in np.sort(xs[xs.imag == 0].real):
        first, second = map(Polynomial, in_y(x))
        found.append([x, min(first.roots(), key=lambda y: abs(second(y))).real])
    return np.array(found)


@pytest.mark.parametrize("signed", [True, False])
def test_pairs_of_cubics(signed):
    states = dict.fromkeys("xy", SIGNED if signed else 1.0)
    system, random = (
        model(CUBICS, states, **dict.fromkeys(np.ravel(NAMES).tolist(), 1)),
        np.random.default_rng(1),
    )
    for _ in range(SETS):
        coefficients = random.standard_normal((2, len(POWERS)))
        values = dict(zip(np.ravel(NAMES).tolist(), coefficients.ravel(), strict=True))
        axis = np.linspace(-2, 2, 90)
        result = jf.scan(system.set(**values), {"a00": axis, "b10": axis})
        for a, b in random.integers(len(axis), size=(CELLS, 2)):
            coefficients[0, 0], coefficients[1, POWERS.index((1, 0))] = axis[a], axis[b]
            expected = real_roots(coefficients)
            expected = expected if signed else expected[(expected > 0).all(axis=1)]
            np.testing.assert_allclose(points(result.isel(a00=a, b10=b))[0], expected, rtol=1e-6)
        assert not result.status.any()


def test_a_predator_on_prey_with_an_allee_effect():
    equations = {
        "x": "x*(x/A - 1)*(1 - x/K) - a*x^2*y/(h^2 + x^2)",
        "y": "y*(e*x^2/(h^2 + x^2) - m - d*y)",
    }
    system, random = model(equations, **dict.fromkeys("AKahemd", 1)), np.random.default_rng(2)
    x = Polynomial([0, 1])
    for _ in range(10 * SETS):
        unit, other = 10 ** random.uniform([-4, -4], [8, 4])
        low, high, h = np.array([random.uniform(0.02, 0.5), 1, 10 ** random.uniform(-1.5, 0)])
        a, e, m, d = 10 ** random.uniform([-1, 0, -1.5, -1], [1, 0.5, 0, 1])
        saturation = h * h + x * x
        growth = (x / low - 1) * (1 - x / high) * d * saturation**2
        roots = (growth - a * x * (e * x * x - m * saturation)).roots()
        roots = np.sort(roots[roots.imag == 0].real)
        roots = roots[(roots > 0) & (e * roots**2 > m * saturation(roots))]
        scaled = {
            "A": low * unit,
            "K": high * unit,
            "h": h * unit,
            "a": a * unit / other,
            "d": d / other,
        }
        state, _ = points(jf.equilibria(system.set(**scaled, e=e, m=m)))
        np.testing.assert_allclose(state[state[:, 1] > 0, 0], roots * unit, rtol=1e-7)
        np.testing.assert_allclose(state[state[:, 1] == 0, 0], [0, low * unit, high * unit])
