"""The options that several verbs have."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Annotated, TypedDict

from jaxfish.options import types

if TYPE_CHECKING:
    import jax
    from distributed import Client
    from numpy.typing import ArrayLike

GridValues = Mapping[str, "ArrayLike"]
Ranges = Mapping[str, tuple[float, float]]

Seed = Annotated[int, types.Count(0, 2**32)]
Conserved = Annotated[bool | str, types.OnOff("on|off")]
Solver = Annotated[object, types.Option("NAME")]  # which the verb checks, with diffrax at hand
Until = Annotated[float | None, types.Positive("T")]
MaxSteps = Annotated[int | None, types.Count(1, 10**12)]
StateBox = Annotated[Ranges | None, types.Intervals("STATE=LOW:HIGH")]
CollapseLevels = Annotated[Mapping[str, float] | None, types.Levels("STATE=LEVEL")]
NoiseKind = Annotated[
    str, types.Choice("additive", "proportional", "deviation", what="kind of noise")
]
Doublings = Annotated[int, types.Count(0, 6)]  # the seventh would need over 4,000 intervals
PATHS = types.Count(1, 10**9)  # more would take days

# Flags that are no keywords of a verb: they change its model, or choose its picture.
BOUNDS = types.Bounds(
    "STATE=LOW:HIGH", help="Other bounds of a state. For all states, write none or non-negative."
)
SLOT = types.Count(0, metavar="SLOT", help="Draw only the equilibria in this slot.")
STYLE = types.Choice(
    "screen",
    "journal",
    help="How the picture looks. A journal's is as wide as a column, and can be read in grey.",
)
WIDTH = types.Width("WIDTH", help="The picture's width: single or double column, or millimetres.")
LOOK: dict[str, types.Option] = {"style": STYLE, "width": WIDTH}


def show(help: str) -> dict[str, types.Option]:
    return {"show": types.Option("NAME", help)}


class DeviceOptions(TypedDict, total=False):
    """The keywords of every verb."""

    device: Annotated[
        "str | jax.Device | None",
        types.Option(
            "DEVICE",
            help="Where to compute: auto, cpu, gpu or gpu:N. By default all the GPUs are used, "
            "unless the job is one that the CPU should finish sooner. In Python it may also be "
            "a JAX device.",
        ),
    ]
    progress: Annotated[bool, types.PythonSwitch(help="Show progress on stderr in a long run.")]


class RunOptions(DeviceOptions, total=False):
    """The keywords of every verb that takes a grid."""

    store: Annotated[
        str | PathLike[str] | None,
        types.Store(
            help="A path that ends in .zarr. Tiles of the grid are written there as they are "
            "finished, and the same call resumes an interrupted run."
        ),
    ]
    keep: Annotated[
        str | Sequence[str] | None,
        types.VariableNames(
            "NAMES", help="Keep only these variables of the result, and its status."
        ),
    ]
    scheduler: Annotated[
        "str | Client | None",
        types.Option(
            "ADDRESS",
            help="Run the tiles on this Dask cluster. In Python it may also be a Dask Client.",
        ),
    ]
    tile_cells: Annotated[
        int | None, types.Count(1, help="The number of cells in a tile of a store or a cluster.")
    ]


RUN_DEFAULTS: Mapping[str, object] = {"progress": True}  # the others are None
