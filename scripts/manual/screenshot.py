"""A picture of the explorer, as a reader would see it on a laptop after one click."""

import json
import shlex
import shutil
import subprocess
import sys

from playwright.sync_api import sync_playwright

_FLAGS = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
_ON_SCREEN = """([x, y]) => {
  const view = Bokeh.index.find_one(Bokeh.documents[0].get_model_by_name("map"))
  const corner = view.el.getBoundingClientRect()
  return [corner.x + view.frame.x_scale.compute(x), corner.y + view.frame.y_scale.compute(y)]
}"""


def take_screenshot(line: str, cell: tuple[float, float], path: str) -> None:
    """`line` is a command `jaxfish explore`."""
    command = [sys.executable, "-m", *shlex.split(line), "--port", "0", "--no-browser", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as server, sync_playwright() as driver:
        try:
            browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=_FLAGS)
            page = browser.new_page(viewport={"width": 1366, "height": 700}, device_scale_factor=2)
            page.set_default_timeout(600_000)

            def settle() -> None:
                page.wait_for_timeout(1500)
                page.get_by_text("Ready", exact=True).wait_for()

            page.goto(json.loads(server.stdout.readline())["url"])
            settle()
            for switch in (0, 1):
                page.locator(".bk-knob").nth(switch).click()
                settle()
            page.mouse.click(*page.evaluate(_ON_SCREEN, cell))
            page.mouse.move(0, 0)
            settle()
            page.wait_for_timeout(1000)
            page.screenshot(path=path)
        finally:
            server.terminate()
