"""Write the parts of the manual that follow from the code and the other pages: `make reference`."""

from manual import reference
from manual.notebook import notebook_of
from manual.pages import DOCS


def generated() -> dict[str, str]:
    """The text of each file, by its path within `docs`."""
    return {
        "reference/commands.md": reference.commands_page(),
        "reference/functions.md": reference.functions_page(),
        "reference/results.md": reference.results_page(),
        "tutorial.ipynb": notebook_of((DOCS / "tutorial.md").read_text("utf-8")),
    }


if __name__ == "__main__":
    for name, text in generated().items():
        (DOCS / name).write_text(text, "utf-8")
