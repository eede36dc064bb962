"""What a study's folder holds: which steps are finished, and with what."""

import hashlib
import json
from pathlib import Path
from typing import Any

from jaxfish.errors import JaxfishError
from jaxfish.results.formats.atomic import replacing
from jaxfish.results.formats.versions import check_format
from jaxfish.study.plan import Step, blamed_on
from jaxfish.version import FORMAT_VERSION, __version__

FILE, REPORT = "study.json", "report.html"


class Manifest:
    """A step's record has its `fingerprint`, `summary`, `remarks` and the `sizes` of its files."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.records: dict[str, Any] = {}
        self._ours: set[str] = set()
        if (folder / FILE).exists():
            with blamed_on(str(folder / FILE)):
                try:
                    check_format(stored := json.loads((folder / FILE).read_bytes()))
                    self.records, self._ours = dict(stored["steps"]), set(stored["files"])
                except (OSError, json.JSONDecodeError, UnicodeError, LookupError, TypeError):
                    raise JaxfishError("it is damaged; remove the folder, or use another") from None

    def claim(self, steps: list[Step]) -> None:
        """Refuse to write over a file that no study wrote."""
        files = {REPORT, *(file for step in steps for file in step.files)}
        for file in sorted(files - self._ours):
            if (self.folder / file).exists():
                raise JaxfishError(f"{self.folder / file} is not a study's; use another folder")
        self._ours |= files
        self._write()

    def is_finished(self, step: Step) -> bool:
        record = self.records.get(step.name, {})
        same = record.get("fingerprint") == _fingerprint(step)
        return same and record["sizes"] == self._sizes(step)

    def begin(self, step: Step) -> None:
        if self.records.pop(step.name, None):
            self._write()

    def finish(self, step: Step, summary: str, remarks: str) -> None:
        record = {"fingerprint": _fingerprint(step), "sizes": self._sizes(step)}
        self.records[step.name] = record | {"summary": summary, "remarks": remarks}
        self._write()

    def _sizes(self, step: Step) -> dict[str, int]:
        paths = filter(Path.exists, (self.folder / file for file in step.files))
        return {path.name: path.stat().st_size * path.is_file() for path in paths}

    def _write(self) -> None:
        content = {"files": sorted(self._ours), "steps": self.records}
        with replacing(self.folder / FILE) as draft:
            draft.write_text(json.dumps({"format_version": FORMAT_VERSION} | content, indent=1))


def _fingerprint(step: Step) -> str:
    model = (step.call.model.to_dict(), step.call.model._dynamics.checksum)
    digest = hashlib.sha256(json.dumps([__version__, model, step.command, step.files]).encode())
    for path in (*step.call.data, *step.call.fits):
        digest.update(Path(path).read_bytes())
    return digest.hexdigest()
