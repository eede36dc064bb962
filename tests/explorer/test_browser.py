"""The page, end to end, in headless Chromium."""

import json
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack

import jax
import numpy as np
import pytest
from support import EASY, ROOT, words

import jaxfish as jf
from jaxfish.explorer.sources import Live

pytest.importorskip("bokeh", reason="the explorer's tests need the extra 'explore'")
sync_api = pytest.importorskip("playwright.sync_api", reason="the browser tests need playwright")
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="there is no chromium on the PATH")
FLAGS = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
NAMED = "[...Bokeh.documents[0].roots()[0].references()].find(m => m.name == {!r})"
RANGES = {"tau": np.linspace(0, 3.9, 64), "c": np.linspace(0.1, 3, 64)}

# The text that lies outside the window's width, or outside a box that hides what overflows.
CLIPPED = """(root) => {
  const found = [], parent = (node) => node.parentElement ?? node.getRootNode().host
  const isCut = (box, node) => {
    if (!node) return box.left < -1 || box.right > innerWidth + 1
    const style = getComputedStyle(node), own = node.getBoundingClientRect()
    const across = box.left < own.left - 1 || box.right > own.right + 1
    const down = box.top < own.top - 1 || box.bottom > own.bottom + 1
    return (style.overflowX != "visible" && across) || (style.overflowY != "visible" && down)
      || isCut(box, parent(node))
  }
  const visit = (node) => {
    if (node.nodeType == Node.TEXT_NODE && node.data.trim()) {
      const range = document.createRange()
      range.selectNode(node)
      const box = range.getBoundingClientRect()
      if (box.width && isCut(box, parent(node))) found.push(node.data)
    }
    for (const child of [...node.childNodes, ...(node.shadowRoot?.childNodes ?? [])]) visit(child)
  }
  visit(root)
  return found
}"""
# The length of each axis label, over that of its plot.
LABEL_SHARES = """[[m.below[0], "width"], [m.left[0], "height"]].map(([axis, side]) => {
  const label = Bokeh.index.find_one(axis)._axis_label_view.graphics()
  label.visuals = Bokeh.index.find_one(axis).visuals.axis_label_text.values()
  return label.size().width / Bokeh.index.find_one(m).frame.bbox[side]
})"""


class Tab:
    def __init__(self, page, url):
        self.page, self.errors, self.requests = page, [], []
        page.on("pageerror", self.errors.append)
        page.on("request", lambda request: self.requests.append(request.url))
        page.set_default_timeout(120_000)
        page.goto(url)
        self.settle()

    def settle(self):
        self.page.wait_for_timeout(400)
        self.page.get_by_text("Ready", exact=True).wait_for()

    def read(self, name, path):
        return self.page.evaluate(f"(m => {path})({NAMED.format(name)})")

    def element(self, name):
        view = f"Bokeh.index.find_one({NAMED.format(name)})"
        return self.page.evaluate_handle(f"{view}.el").as_element()

    def type(self, name, text):
        box = self.element(f"box {name}").query_selector("input")
        box.fill(text)
        box.press("Enter")
        self.settle()

    def choose(self, name, option):
        self.element(name).query_selector("select").select_option(option)
        self.settle()

    def curve_point(self, x, y):
        """On the screen."""
        corner = self.element("map").bounding_box()
        scaled = f"(f => [f.x_scale.compute({x}), f.y_scale.compute({y})])"
        across, up = self.read("map", f"{scaled}(Bokeh.index.find_one(m).frame)")
        return corner["x"] + across, corner["y"] + up

    def regimes(self):
        codes, names = self.read(
            "image", "(d => [[...d.regime[0]], d.regime_words[0]])(m.data_source.data)"
        )
        return np.array(names)[codes]

    def download(self, label, folder):
        with self.page.expect_download() as started:
            self.page.get_by_role("button", name=label).click()
        started.value.save_as(path := folder / started.value.suggested_filename)
        return path

    @property
    def remarks(self):
        return self.page.locator("#remarks").inner_text()


@pytest.fixture
def chromium():
    with sync_api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=FLAGS)


@pytest.fixture
def visit(chromium):
    with ExitStack() as stack:
        opened = []

        def open_tab(*what, width=1366, **options):
            options |= {"port": 0, "browser": False, "wait": False}
            explorer = stack.enter_context(jf.explore(*what, **options))
            page = chromium.new_page(viewport={"width": width, "height": 700})
            opened.append((Tab(page, explorer.url), explorer.url.partition("?")[0]))
            return opened[-1][0]

        yield open_tab
        for tab, url in opened:
            assert not tab.errors
            assert all(x.startswith((url, "blob:", "data:")) for x in tab.requests)


def expected(model, grid=RANGES):
    return words(jf.scan(model, grid).regime).T.ravel()


def test_sliders_boxes_and_zoom(visit, caplog, monkeypatch):
    tab = visit(EASY, RANGES)
    np.testing.assert_array_equal(tab.regimes(), expected(EASY))

    handle = tab.element("slider p").query_selector(".noUi-handle").bounding_box()
    jax.config.update("jax_log_compiles", True)
    try:
        tab.page.mouse.move(handle["x"] + 5, handle["y"] + 5)
        tab.page.mouse.down()
        tab.page.mouse.move(handle["x"] + 30, handle["y"] + 5, steps=6)
        tab.page.mouse.up()
        tab.settle()
    finally:
        jax.config.update("jax_log_compiles", False)
    assert "Compiling" not in caplog.text
    price = float(tab.read("box p", "m.value"))
    assert price > 5
    np.testing.assert_array_equal(tab.regimes(), expected(EASY.set(p=price)))

    tab.type("p", "dear")
    assert tab.remarks == "p must be a finite number, not 'dear'"
    tab.type("p", "3")
    assert "tau goes outside its valid range" in tab.remarks

    # The scan for 5 is still running when 4 is asked for.
    cells = Live.drawn_cells
    monkeypatch.setattr(
        Live, "drawn_cells", lambda *given: time.sleep(given[1].values["p"] == 5) or cells(*given)
    )
    tab.read("slider p", "void (m.value = 5, setTimeout(() => m.value = 4, 100))")
    tab.settle()
    assert not tab.remarks
    np.testing.assert_array_equal(tab.regimes(), expected(EASY))

    tab.page.mouse.move(*tab.curve_point(1, 0.5))
    tab.page.mouse.down()
    tab.page.mouse.move(*tab.curve_point(2.5, 1.5), steps=4)
    tab.page.mouse.up()
    tab.settle()
    ends = tab.read("map", "[m.x_range, m.y_range].map(r => [r.start, r.end])")
    np.testing.assert_allclose(ends, [[1, 2.5], [0.5, 1.5]], atol=0.03)
    window = {name: np.linspace(*x, 64) for name, x in zip(RANGES, ends, strict=True)}
    np.testing.assert_array_equal(tab.regimes(), expected(EASY, window))

    tab.choose("across", "c")
    swapped = expected(EASY, window).reshape(64, 64).T.ravel()
    np.testing.assert_array_equal(tab.regimes(), swapped)


def test_a_cell_the_curves_and_the_downloads(visit, tmp_path):
    tab = visit(EASY, RANGES)
    tab.page.mouse.click(*tab.curve_point(2.5, 1))
    tab.settle()
    assert "stable focus" in tab.read("equilibria", "m.text")
    assert all(tab.read(name, "m.renderers.length") for name in ("eigenvalues", "series", "phase"))
    points = tab.read("diagram", "(d => [d.label, [...d.x]])(m.renderers[1].data_source.data)")
    assert points == [["HB", "BP"], pytest.approx([2, 3], abs=0.03)]

    tab.page.mouse.click(*tab.curve_point(1.9, 1))
    tab.settle()
    assert "stable cycle" in tab.read("equilibria", "m.text")
    assert tab.read("orbits", "m.data.xs.length") == 1

    tab.choose("shown", "harvest")
    tab.page.mouse.move(*tab.curve_point(2, 1.5))
    tab.page.get_by_text("harvest:").wait_for()
    tab.element("curves switch").query_selector(".bk-knob").click()
    tab.settle()
    assert "Hopf, supercritical" in tab.read("legend", "m.text")
    for tax, cost in tab.read("curves", "m.data.xs.map((x, k) => [[...x], [...m.data.ys[k]]])"):
        assert set(np.round((4 - np.array(tax)) / cost, 6)) in ({1}, {2})

    assert tab.download("PNG", tmp_path).read_bytes().startswith(b"\x89PNG")
    data = jf.load_result(tab.download("Data", tmp_path))
    results = jf.run(tab.download("Study", tmp_path), tmp_path / "again", progress=False)
    assert list(results) == ["map", "curves", "equilibria", "branches", "simulate"]
    np.testing.assert_allclose(results["map"].outputs, data.outputs, 1e-9)


def test_nothing_is_cut_off_on_a_laptop_and_a_token_lets_the_page_work(visit):
    """The model has seven equilibria, and long meanings."""
    tab = visit(jf.load_model("two_prey"), {"E": (60, 140), "mu": (-5, 5)}, width=1280, token=True)
    tab.page.mouse.click(*tab.curve_point(80, 0.5))
    tab.settle()
    assert len(tab.element("equilibria").query_selector_all("tr")) == 8
    assert not tab.element("equilibria").evaluate(CLIPPED)
    table, plot = (tab.element(name).bounding_box() for name in ("equilibria", "eigenvalues"))
    last_row = tab.element("equilibria").query_selector_all("tr")[-1].bounding_box()
    assert last_row["y"] + last_row["height"] <= table["y"] + table["height"] + 1 <= plot["y"] + 1
    for name in jf.load_model("two_prey").parameters.keys() - {"E", "mu"}:
        (label := tab.element(f"label {name}")).scroll_into_view_if_needed()
        assert not label.evaluate(CLIPPED)

    for name in ("map", "eigenvalues", "diagram", "series", "phase"):
        box = tab.element(name).bounding_box()
        assert box["x"] + box["width"] <= 1280
        assert max(tab.read(name, LABEL_SHARES)) <= 1
    assert tab.read("map", "m.left[0].axis_label").endswith(", \u03bc")


def test_a_stored_scan_and_names_that_look_like_markup(visit, tmp_path):
    markup = "<img src=x onerror=alert(1)>$$x$$"
    grid = {"tau": np.linspace(0, 3.9, 30), "c": np.geomspace(0.1, 3, 20), "p": [4, 5, 9]}
    stored = jf.scan(EASY, grid, store=tmp_path / "r.zarr")
    definition = stored.attrs["definition"].replace("modified_logistic", markup)
    tab = visit(stored.assign_attrs(definition=definition.replace("price", markup)))
    assert tab.page.get_by_text(markup).count() == 2
    assert not tab.page.locator("img").count()

    tab.type("p", "8")
    assert tab.read("box p", "m.value") == "9"
    np.testing.assert_array_equal(tab.regimes(), words(stored.regime.sel(p=9)).T.ravel())
    tab.page.mouse.click(*tab.curve_point(2.5, 1))
    tab.settle()
    assert "unstable focus" in tab.read("equilibria", "m.text")


def test_ctrl_c_ends_the_command_quietly_while_a_page_computes(chromium, ctrl_c):
    command = [sys.executable, "-m", "jaxfish", "explore", ROOT / "sweeps/open_access.toml"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*command, "--port", "0", "--no-browser", "--json"], **pipes) as process:
        try:
            page = chromium.new_page()
            page.goto(json.loads(process.stdout.readline())["url"])
            page.get_by_text("Computing the map").wait_for()
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60) == ("", "")
            assert process.returncode == 0
        finally:
            process.kill()
