"""Redraw the manual's pictures from the examples on its pages.

Run `make pictures`, or name some pages: `python scripts/draw_manual.py noise policy`. The
explorer's picture needs Chromium.
"""

import contextlib
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from manual.pages import DOCS, ROOT, Page, pages, run_command
from manual.screenshot import take_screenshot
from PIL import Image

EXPLORER, CLICKED = "explorer.png", (0.5, 7.4)  # a cell that has a cycle and a stable equilibrium
# These keep a picture sharp at the width of a page, in some tens of kilobytes.
SHRINKING, WIDEST, COLOURS = 0.65, 1400, 160


def draw(page: Page) -> None:
    """In the current folder, with only those examples that write a file."""
    page.write_files()
    for line in page.commands:
        program, *words = shlex.split(line)
        if program == "python":
            subprocess.run([sys.executable, ROOT / words[0], *words[1:]], check=True)
        elif words[0] == "explore" and EXPLORER in page.pictures and not Path(EXPLORER).exists():
            take_screenshot(line, CLICKED, EXPLORER)
        elif "-o" in words:
            run_command(line)
    if any(name in code for name in page.pictures for code in page.blocks("python")):
        page.run_python()


def keep(name: str) -> None:
    with Image.open(name) as image:
        scale = min(SHRINKING, WIDEST / image.width, WIDEST / 1.5 / image.height)
        size = [round(scale * side) for side in image.size]
        small = image.convert("RGB").resize(size, Image.Resampling.HAMMING)
    (target := DOCS / "pictures" / name).parent.mkdir(exist_ok=True)
    small.quantize(COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=1000).save(target, optimize=True)
    print(f"{name}: {target.stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    manual = pages()
    if unknown := set(sys.argv[1:]) - set(manual):
        sys.exit(f"there is no page {min(unknown)}; choose from {', '.join(manual)}")
    for page in (manual[name] for name in sys.argv[1:] or manual):
        if page.pictures:
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                draw(page)
                for name in page.pictures:
                    if Path(name).exists():  # or else another page draws it
                        keep(name)
