"""Running a study into its folder."""

import sys
import tempfile
from collections.abc import Callable
from functools import partial
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import xarray as xr
from filelock import FileLock, Timeout

from jaxfish.catalogue import guessed_bounds
from jaxfish.engine.cancellation import dry_run
from jaxfish.errors import JaxfishError, collecting_warnings
from jaxfish.results.files import load_result
from jaxfish.results.formats.atomic import replacing
from jaxfish.study.manifest import REPORT, Manifest
from jaxfish.study.plan import Step, Study, blamed_on, read_study
from jaxfish.study.report import report
from jaxfish.text import printable
from jaxfish.verbs.invoke import invoke
from jaxfish.verbs.summary import summary_text


class Outcome(NamedTuple):
    folder: Path
    steps: dict[str, str]  # "done" or "up to date", by name


def run(
    study: str | PathLike[str], output: str | PathLike[str] | None = None, *, progress: bool = True
) -> dict[str, xr.Dataset]:
    """Run a study: several analyses, with their files and one report.

    Args:
        study: The path of a study file, or the name of one that `jaxfish models` lists.
        output: The folder for the data, the figures and `report.html`. By default it is the
            study's name with `_results`. Steps that it holds already are not redone.
        progress: Name each step on stderr as it runs.

    Returns:
        Each analysis's result, by its name.

    Example:
        >>> import pathlib, jaxfish as jf
        >>> lines = ['model = "modified_logistic"', "[[analysis]]", 'verb = "equilibria"']
        >>> _ = pathlib.Path("study.toml").write_text("\\n".join(lines))
        >>> list(jf.run("study.toml", progress=False))
        ['equilibria']
    """
    plan = checked(study)
    folder = carry_out(plan, output, progress).folder
    return {step.name: load_result(folder / step.files[0]) for step in plan.steps}


def checked(source: str | PathLike[str]) -> Study:
    study = read_study(source)
    with tempfile.TemporaryDirectory() as nowhere, collecting_warnings():
        for step in study.steps:
            with blamed_on(f"{study.path}: analysis {step.name}"):
                dry_run(partial(_computed, step, Path(nowhere), False))
    return study


def carry_out(study: Study, output: str | PathLike[str] | None, progress: bool) -> Outcome:
    """A step that fails does not stop the others. It is raised once the report is written."""
    folder = Path(f"{study.path.stem}_results" if output is None else output)
    say = _say if progress else lambda _: None
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / ".lock", blocking=False):
            manifest, steps, failures = Manifest(folder), {}, {}
            manifest.claim(study.steps)
            for number, step in enumerate(study.steps, 1):
                steps[step.name] = "up to date" if manifest.is_finished(step) else "done"
                if steps[step.name] == "done":
                    say(f"[{number}/{len(study.steps)}] {step.name}: {step.command}")
                    try:
                        _take(step, manifest, progress, say)
                    except JaxfishError as error:
                        failures[step.name] = str(error)
            with replacing(folder / REPORT) as draft:
                draft.write_text(report(study, manifest, failures), encoding="utf-8")
    except Timeout:
        raise JaxfishError(f"{folder} is being written by another process") from None
    except OSError as error:
        raise JaxfishError(f"cannot write to the folder {folder}: {error.strerror}") from None
    if failures:
        causes = "; ".join(f"analysis {name} failed: {why}" for name, why in failures.items())
        raise JaxfishError(f"{causes}. The rest is in {folder / REPORT}")
    return Outcome(folder, steps)


def _take(step: Step, manifest: Manifest, progress: bool, say: Callable[[str], None]) -> None:
    manifest.begin(step)
    call = step.call
    if "bounds" not in call.options and (note := guessed_bounds(call.model, call.source)):
        say(note)
    with collecting_warnings() as caught:
        result = _computed(step, manifest.folder, progress)
    remarks = "\n".join(dict.fromkeys(f"warning: {text}" for text in caught))
    if remarks:
        say(remarks)
    manifest.finish(step, summary_text(result), remarks)


def _computed(step: Step, folder: Path, progress: bool) -> xr.Dataset:
    return invoke(step.call, [folder / file for file in step.files], progress)


def _say(text: str) -> None:
    print(printable(text), file=sys.stderr)
