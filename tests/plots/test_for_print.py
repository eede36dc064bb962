"""The journal style, a user's own axes, and what must not overlap."""

import io
import itertools
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import rc_context, rcParams
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser
from matplotlib.text import Text
from PIL import Image
from support import GORDON, ROOT

import jaxfish as jf
from jaxfish.plots.colours import SERIES, Look
from jaxfish.plots.marks import mark_points
from jaxfish.plots.scales import colour_scale
from jaxfish.plots.styles import STYLES
from jaxfish.verbs.registry import VERBS

# The verbs with one panel, or the choice that gives them one.
SINGLE = {
    "equilibria": None,
    "scan": None,
    "simulate": "x",
    "global_stability": None,
    "economics": "rent",
    "calibrate": None,
    "fit": "cpue",
    "branches": "x",
    "curves": None,
}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """A result of each verb, with nothing to compile."""
    folder = tmp_path_factory.mktemp("stored")
    shutil.unpack_archive(ROOT / "tests/releases/0.1.0.tar.xz", folder, filter="data")
    return {path.stem: jf.load_result(path) for path in folder.glob("*.nc")}


@pytest.fixture(scope="module")
def tax_map():
    grid = {"tau": np.linspace(0, 12, 30), "alpha": np.linspace(0.2, 5, 30)}
    return jf.scan(jf.load_model("modified_logistic"), grid)


def drawn(figure):
    FigureCanvasAgg(figure).draw()
    return figure


def grey(colour):
    return Image.new("RGB", (1, 1), colour).convert("L").getpixel((0, 0))


def shown_labels(axes):
    return [text for text in axes.texts if text.get_visible()]


@pytest.mark.parametrize("verb", sorted(VERBS.keys() - {"policy"}))
def test_a_journal_picture_fits_its_column(stored, verb):
    before = dict(rcParams)
    figure = drawn(jf.plot(stored[verb], style="journal"))
    labels = [x.label for axes in figure.axes for x in (axes.xaxis, axes.yaxis)]
    for part in (*labels, *figure.legends, *figure.texts):
        corners = part.get_window_extent().get_points()
        assert np.all((corners > -1) & (corners < figure.bbox.size + 1)) or not part.get_text()
    assert min(x.get_fontsize() for x in figure.findobj(Text) if x.get_text()) >= 7

    figure.savefig(file := io.BytesIO(), format="pdf")
    width = float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", file.getvalue())[1]) * 25.4 / 72
    assert round(width, 3) in (90, 190)
    assert b"/FontFile2" in file.getvalue()
    assert b"/Type3" not in file.getvalue()
    assert dict(rcParams) == before


def test_widths_on_the_command_line_and_in_a_study(run, tax_map):
    jf.save(tax_map, "map.nc")
    run("plot map.nc --style journal --width 127 -o a.png")
    assert Image.open("a.png").width == 3000
    lines = ["[[analysis]]", 'verb = "equilibria"', 'style = "journal"', 'width = "double"']
    Path("s.toml").write_text("\n".join(['model = "modified_logistic"', *lines]))
    run("run s.toml")
    assert Image.open("s_results/equilibria.png").width == 4488
    assert "did you mean 'journal'" in run("equilibria two_zone --style jurnal", 2)
    assert "single, double or millimetres" in run("plot map.nc --width wide -o b.png", 2)
    assert "millimetres" in run("plot map.nc --width 3.5 -o b.png", 2)


@pytest.mark.parametrize("count", range(2, 13))
@pytest.mark.parametrize("pale", [False, True])
def test_regions_differ_in_grey(count, pale):
    looks = {k: Look("", SERIES[k % 3]) for k in range(count)}
    for one, other in itertools.combinations(STYLES["journal"].fills(looks, pale).values(), 2):
        assert abs(grey(one.colour) - grey(other.colour)) > 15 or one.hatch != other.hatch


def test_a_margin_and_lines_can_be_read_in_grey():
    scale = colour_scale(np.array([-1.0, 2.0]), "margin", for_print=True)
    greys = [grey(tuple(x)) for x in scale.colours(np.linspace(0, 1, 20), bytes=True)[:, :3]]
    assert np.all(np.diff(greys) > 0)
    paths = jf.simulate(GORDON, {"E": [1, 2, 3, 4]}, until=1)
    lines = jf.plot(paths, style="journal").axes[0].lines
    assert len({str(line._unscaled_dash_pattern) for line in lines}) == 4


def test_a_journal_picture_has_no_title_but_keeps_a_warning(stored):
    assert not jf.plot(stored["fit"], style="journal").get_suptitle()
    failed = stored["fit"].assign(converged=0)
    assert jf.plot(failed, style="journal").get_suptitle() == "did not converge"
    jf.plot(failed, show="cpue", ax=(axes := Figure().add_subplot()))
    assert axes.get_title() == "did not converge"


@pytest.mark.parametrize(("verb", "show"), SINGLE.items())
def test_own_axes(stored, verb, show):
    figure = Figure((7, 3))
    other, own = figure.subplots(1, 2)
    assert jf.plot(stored[verb], show=show, ax=own) is drawn(figure)
    assert own.has_data()
    assert own.get_xlabel()
    assert (figure.get_figwidth(), figure.get_figheight()) == (7, 3)
    assert not any([other.has_data(), figure.legends, figure.texts])


def test_own_axes_that_do_not_suit_are_left_empty(stored):
    axes = Figure().add_subplot()
    for verb in ("branches", "simulate", "fit", "economics", "noise"):
        with pytest.raises(jf.JaxfishError, match="several panels"):
            jf.plot(stored[verb], ax=axes)
    assert not axes.has_data()
    with pytest.raises(jf.JaxfishError, match="either ax or width"):
        jf.plot(stored["scan"], ax=axes, width="single")
    with pytest.raises(jf.JaxfishError, match="one Matplotlib Axes, not ndarray"):
        jf.plot(stored["scan"], ax=Figure().subplots(2))
    with pytest.raises(jf.JaxfishError, match="in two dimensions"):
        jf.plot(stored["scan"], ax=Figure().add_subplot(projection="3d"))


def test_an_axis_has_its_meaning_and_its_symbol(tax_map):
    assert jf.plot(tax_map).axes[0].get_xlabel() == r"tax per unit landed, $\tau$"


@pytest.mark.parametrize("meaning", [r"$\nope$", "in $", "ends in \\", r"\$ and $$", "50% _ ^ #"])
def test_a_meaning_is_drawn_as_it_was_written(tax_map, meaning):
    text = tax_map.attrs["definition"].replace("tax per unit landed", meaning.replace("\\", r"\\"))
    with rc_context({"text.usetex": True}):
        axes = Figure().add_subplot()
    jf.plot(tax_map.assign_attrs(definition=text), ax=axes)
    assert not axes.xaxis.label.get_usetex()
    parsed = MathTextParser("path").parse(axes.get_xlabel())
    assert "".join(chr(glyph[2]) for glyph in parsed.glyphs) == f"{meaning}, \u03c4"


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from([1e-4, 0.05, 0.2, 1.0]), st.floats(2.5, 6))
def test_labels_and_markers_never_overlap(seed, spread, inches):
    random = np.random.default_rng(seed)
    x, y = (random.random((2, 1)) + spread * random.normal(size=(2, 9)) / 3).clip(0, 1)
    axes = (figure := Figure((6, 6))).add_subplot(xlim=(0, 1), ylim=(0, 1))
    mark_points(axes, x, y, ["PD"] * 9)
    drawn(figure).set_size_inches(inches, inches)  # as a user may, afterwards
    labels = shown_labels(drawn(figure).axes[0])
    boxes = [label.get_window_extent() for label in labels]
    markers = [line.get_window_extent() for line in axes.lines if line.get_visible()]
    for one, other in (*itertools.combinations(boxes, 2), *itertools.product(boxes, markers)):
        assert not one.overlaps(other)
    for one, other in itertools.combinations(markers, 2):
        assert np.hypot(*(one.p0 - other.p0)) > one.width
    assert all(axes.bbox.contains(*corner) for box in boxes for corner in box.get_points())
    assert sum(int(x.get_text().partition("\u00d7")[2] or 1) for x in labels) == 9


def test_a_shared_marker_is_hollow_if_one_of_its_points_is_in_doubt():
    axes = Figure().add_subplot(xlim=(0, 2), ylim=(0, 2))
    mark_points(axes, np.ones(2), np.ones(2), ["LP", "HB"], np.array([True, False]))
    assert [x.get_text() for x in shown_labels(drawn(axes.figure).axes[0])] == ["HB, LP"]
    assert [x.get_mfc() for x in axes.lines if x.get_visible()] == ["white"]


@settings(max_examples=100, derandomize=True, deadline=None)
@given(
    st.lists(st.tuples(st.sampled_from([-1, 1]), st.floats(-6, 6)), min_size=2, max_size=6),
    st.sampled_from(["margin", "x"]),
)
def test_a_colour_bar_is_all_used_and_has_round_ticks(sizes, show):
    values = np.array([sign * 10**power for sign, power in sizes])
    if np.ptp(values) > 1e-6 * abs(values).max():
        scale = colour_scale(values, show)
        np.testing.assert_allclose(scale.norm(np.sort(values)[[0, -1]]), [0, 1], atol=1e-9)
        assert all(tick == pytest.approx(float(f"{tick:.1e}")) for tick in scale.ticks)
        if scale.ticks and values.min() < 0 < values.max():
            assert min(scale.ticks) < 0 < max(scale.ticks)


def test_a_margin_of_one_sign_has_that_signs_colour():
    for sign in (-1, 1):
        scale = colour_scale(sign * np.array([0.5, 2.1]), "margin")
        red, _, blue, _ = scale.colours(np.linspace(0.05, 0.95, 9)).T
        assert np.all(np.sign(blue - red) == sign)
    assert list(colour_scale(np.array([3.0, 5.0]), "n_equilibria").ticks) == [3, 4, 5]
