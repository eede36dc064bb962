"""The verb `fit`."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Unpack, cast

from jaxfish.errors import JaxfishError
from jaxfish.options import common, types
from jaxfish.options.declaration import verb
from jaxfish.options.grammar import Varied, intervals_of
from jaxfish.options.settings import Arguments

if TYPE_CHECKING:
    import xarray as xr

    from jaxfish.model.model import Model


Free = str | Sequence[str] | Mapping[str, tuple[float, float] | None]


class _Kinds(types.Pairs):
    def parse(self, words: Sequence[str], flag: str) -> object:
        """One kind for all columns, or COLUMN=KIND for some."""
        return words[0] if len(words) == 1 and "=" not in words[0] else super().parse(words, flag)


def _as_ranges_of_free(varied: Varied, given: Arguments) -> Arguments:
    ranges = intervals_of(varied, "fit")
    if fixed := [name for name in ranges if name not in given["free"]]:
        raise JaxfishError(f"{fixed[0]} has a range but is not in --free")
    return {"free": dict.fromkeys(given["free"]) | ranges}


@verb(
    example='schaefer example_catch --drive C=catch --observe "cpue=q*B" --free r,K,q,B',
    settings=_as_ranges_of_free,
    picture=common.show("Draw one panel: an index, a state, or kobe for a posterior."),
    formats=[".toml"],
)
def fit(
    model: "Model",
    data: object,
    *,
    observe: Annotated[Mapping[str, str], types.Pairs("COLUMN=FORMULA")],
    free: Annotated[Free, types.Names("NAMES")],
    time: Annotated[str, types.Option("COLUMN")] = "year",
    drive: Annotated[Mapping[str, str] | None, types.Pairs("NAME=COLUMN")] = None,
    error: Annotated[str | Mapping[str, str], _Kinds("KIND")] = "lognormal",
    drive_as: Annotated[str | Mapping[str, str] | None, _Kinds("KIND")] = None,
    sheet: Annotated[str | Sequence[str] | None, types.Words("NAME")] = None,
    stock: Annotated[str | Sequence[str] | None, types.Words("NAME")] = None,
    index_time: Annotated[Mapping[str, str] | None, types.TextPairs("COLUMN=COLUMN")] = None,
    missing: Annotated[str | float | Sequence[str | float] | None, types.Words("CODE")] = None,
    decimal: Annotated[str | None, types.Choice("point", "comma")] = None,
    timing: Annotated[str, types.Choice("start", "middle")] = "start",
    yearly: Annotated[bool, types.Switch()] = False,
    posterior: Annotated[bool, types.Switch()] = False,
    process_error: Annotated[str | Sequence[str] | None, types.VariableNames("STATES")] = None,
    prior: Annotated[Mapping[str, str] | None, types.TextPairs("NAME=FAMILY(A,B)")] = None,
    starts: Annotated[int, types.Count(1, 4096)] = 48,
    seed: common.Seed = 0,
    **run: Unpack[common.DeviceOptions],
) -> "xr.Dataset":
    """Estimate parameters and initial values from catch and index data.

    The estimates are those of maximum likelihood, and the model's own values are rough starts. On
    the command line, a setting such as r=0.1:1 bounds an estimate, and an output that ends in
    .toml receives the fitted model.

    Args:
        model: A model, as `load_model` or `Model` gives.
        data: The path of a text file or a workbook, a DataFrame or a dict of columns, or a list of
            those, which are joined on the column `time`. A long or a wide table will do, and so
            will the name of example data.
        observe: The formula that a column measures, as in "cpue=q*B". In Python it is a dict such
            as `{"cpue": "q*B"}`.
        free: The names to estimate, such as r,K,q,B. One that only `observe` uses need not be in
            the model. In Python it may also be a list, or a dict from each to its range or None.
        time: The column of times, which may be years, dates or seasons.
        drive: A parameter that follows a column, as a catch does. In Python it is a dict such as
            `{"C": "catch"}`.
        error: The errors are lognormal, or else normal. For one column, write COLUMN=KIND. In
            Python that is a dict.
        drive_as: Whether a drive is an amount for its row, or a rate. By default it is a rate, with
            a warning if its rows are not a year apart. For one column, write COLUMN=KIND. In
            Python that is a dict.
        sheet: The sheet of a workbook, if several have the columns.
        stock: One of several stocks that are stacked in a table, as NAME or COLUMN=NAME.
        index_time: An index's own column of times, as in cpue=survey_date. In Python it is a dict.
        missing: A further code for a missing value, such as -99.
        decimal: The decimal mark, if a file leaves it open whether 14,800 is 14.8.
        timing: Whether an index is taken at the start or in the middle of its year.
        yearly: Step the difference equation, in which each year adds the rates at its start.
        posterior: Draw from the Bayesian posterior, which needs the extra bayes. The estimates are
            then its medians.
        process_error: The states that stray from their equations at random, such as B. This needs
            `posterior`.
        prior: The prior of a free value, of process_B for a state B, or of sigma_cpue for an index
            cpue, as in "r=lognormal(-1.4,0.5)". The other families are normal, uniform and
            loguniform. In Python it is a dict of such texts.
        starts: How many descents to run.
        seed: Fixes their starts, and the draws.
        **run: `device` and `progress`.

    Returns:
        A Dataset with the `estimate`, `standard_error` and `correlation` of each `parameter`, and
        the `observed`, `predicted` and `residual` values by `time` and `series`. It also has the
        `state`, `sigma`, `negative_log_likelihood` and `converged`, and 95% intervals in
        `predicted_band` and `state_band`. `save` writes the fitted model to a path that ends in
        .toml. A posterior adds the `draws`, their summary `posterior`, `r_hat`, `ess`, and the
        `msy` if the model has one.

    Example:
        >>> import jaxfish as jf
        >>> model = jf.Model(lambda u, p: {"B": -p.Z * u.B}, {"B": 50}, {"Z": 0.1})
        >>> survey = {"year": [2020, 2021, 2022, 2023], "biomass": [80, 40, 20, 10]}
        >>> result = jf.fit(model, survey, observe={"biomass": "B"}, free="Z,B", yearly=True)
        >>> result.estimate.values.round(4).tolist()
        [0.5, 80.0]
    """
    from jaxfish.tables.columns import Reading
    from jaxfish.verbs.fit.compute import compute
    from jaxfish.verbs.fit.posterior import Request
    from jaxfish.verbs.fit.specification import Specification

    specification = Specification(model, observe, drive, free, error, drive_as)
    if not posterior and (process_error or prior):
        needing = "process error" if process_error else "a prior"
        raise JaxfishError(f"{needing} is part of a Bayesian fit: give --posterior too")
    noisy = [name.strip() for word in process_error or () for name in word.split(",")]
    request = Request(tuple(dict.fromkeys(noisy)), prior or {}) if posterior else None
    mark = {"point": ".", "comma": ",", None: None}[decimal]
    reading = Reading(
        sheet or (), stock or (), index_time or {}, cast(Sequence[str], missing or ()), mark
    )
    return compute(
        model, data, specification, str(time), reading, timing, yearly, starts, seed, request, run
    )
