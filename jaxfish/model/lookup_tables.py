"""Functions that are given by their values at evenly spaced points."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxfish.errors import JaxfishError
from jaxfish.text import known_keys
from jaxfish.values import number

MAX_VALUES = 50_000  # a daily series of over a century, which still fits in a model file


class LookupTable(NamedTuple):
    """It is linear between its points, and goes on along its first and last stretch."""

    first: float
    last: float
    values: tuple[float, ...]

    @classmethod
    def read(cls, name: str, entry: object) -> "LookupTable":
        what = f"table {name:.100}"
        given = (
            known_keys(entry, ("from", "to", "values"), f"key of {what}")
            if isinstance(entry, dict)
            else {}
        )
        if len(given) < 3 or not isinstance(values := given["values"], list):
            raise JaxfishError(f"{what} needs from, to, and a list of values")
        if not 2 <= len(values) <= MAX_VALUES:
            raise JaxfishError(f"{what} has {len(values):,} values; it needs 2 to {MAX_VALUES:,}")
        first, last = (number(given[key], f"the key {key} of {what}") for key in ("from", "to"))
        if first >= last:
            raise JaxfishError(f"{what} must run upward, not from {first:g} to {last:g}")
        return cls(first, last, tuple(number(x, f"a value of {what}") for x in values))

    def to_dict(self) -> dict[str, Any]:
        return {"from": self.first, "to": self.last, "values": list(self.values)}

    def __call__(self, x: Any) -> Any:
        values, stretches = jnp.asarray(np.array(self.values)), len(self.values) - 1
        place = (jnp.asarray(x) - self.first) * (stretches / (self.last - self.first))
        k = jnp.clip(place.astype(jnp.int32), 0, stretches - 1)
        return values[k] + (values[k + 1] - values[k]) * (place - k)
