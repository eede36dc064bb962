"""Complex numbers as two real scalars, which are all that the engine computes with."""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp

from jaxfish.programs.scalars import Scalar


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Complex:
    re: Scalar
    im: Scalar

    def __add__(self, other: "Complex") -> "Complex":
        return Complex(self.re + other.re, self.im + other.im)

    def __sub__(self, other: "Complex") -> "Complex":
        return Complex(self.re - other.re, self.im - other.im)

    def __mul__(self, other: "Complex") -> "Complex":
        return Complex(
            self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re
        )

    def __truediv__(self, other: "Complex") -> "Complex":
        return (self * Complex(other.re, -other.im)).times(1 / other.norm_squared())

    def __abs__(self) -> Scalar:
        return jnp.sqrt(self.norm_squared())

    def plus(self, real: Scalar) -> "Complex":
        return Complex(self.re + real, self.im)

    def times(self, real: Scalar | float) -> "Complex":
        return Complex(self.re * real, self.im * real)

    def norm_squared(self) -> Scalar:
        return self.re * self.re + self.im * self.im

    def either_sqrt(self) -> "Complex":
        """One of the two square roots."""
        large = jnp.sqrt(0.5 * (abs(self) + abs(self.re)))
        small = 0.5 * self.im / jnp.where(large == 0, 1.0, large)
        right = self.re >= 0
        return Complex(jnp.where(right, large, small), jnp.where(right, small, large))


def exponential(z: Complex) -> Complex:
    return on_unit_circle(z.im).times(jnp.exp(z.re))


@jax.custom_jvp
def on_unit_circle(angle: Scalar) -> Complex:
    """From a series and squaring, since the library's sine takes the lanes one at a time."""
    angle = (angle - 2 * math.pi * jnp.floor(angle * (0.5 / math.pi) + 0.5)) / 4
    cosine = sine = jnp.ones_like(angle)
    for k in range(16, 0, -2):  # which leaves 1e-17 at a quarter of pi
        cosine = 1 - cosine * angle**2 * (1 / (k * (k - 1)))
        sine = 1 - sine * angle**2 * (1 / (k * (k + 1)))
    quarter = Complex(cosine, sine * angle)
    half = quarter * quarter
    return half * half


on_unit_circle.defjvps(lambda change, point, _: Complex(-point.im, point.re).times(change))
