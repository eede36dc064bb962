"""A study's report: one HTML file that needs no other, and runs no script."""

import base64
import json
import platform
from collections.abc import Mapping
from datetime import UTC, datetime
from html import escape
from urllib.parse import quote

from jaxfish.model.description import describe
from jaxfish.results.files import load_attributes
from jaxfish.study.manifest import Manifest
from jaxfish.study.plan import Step, Study

_PAGE = """\
<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title>
<style>
body {{ font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: white;
  max-width: 58rem; margin: 2rem auto; padding: 0 1rem }}
h2 {{ margin-top: 2.5rem; border-bottom: 1px solid #ddd }}
pre {{ font-size: 13px; background: #f6f7f8; padding: .7rem; overflow-x: auto }}
pre.command, pre.trouble {{ white-space: pre-wrap }}
pre.trouble {{ background: #fdeee3; border-left: 4px solid #d55e00 }}
img {{ display: block; max-width: 100%; max-height: 36rem; margin: 1rem auto }}
th {{ text-align: left; vertical-align: top; padding-right: 1rem }}
table, .small {{ font-size: 14px; color: #555 }}
a {{ color: #0072b2 }}
</style>
<h1>{title}</h1>
<p>{description}</p>
<p class="small">Written by jaxfish on {date}, with Python {python}. Each analysis lists the
versions, parameters, options and seeds that made it.</p>
<ol>{contents}</ol>
{models}
{steps}
<h2>The study file</h2>
<pre>{source}</pre>
</html>
"""


def report(study: Study, manifest: Manifest, failures: Mapping[str, str]) -> str:
    models = dict.fromkeys(describe(step.call.model.to_dict()) for step in study.steps)
    return _PAGE.format(
        title=escape(study.title),
        description=escape(study.description),
        date=f"{datetime.now(UTC):%Y-%m-%d at %H:%M} UTC",
        python=platform.python_version(),
        contents="".join(
            f'<li><a href="#{quote(step.name)}">{escape(step.title)}</a>'
            + (" (failed)" if step.name in failures else "")
            for step in study.steps
        ),
        models="".join(f"<h2>Model</h2>{_pre(text)}" for text in models),
        steps="\n".join(_section(step, manifest, failures.get(step.name)) for step in study.steps),
        source=escape(study.text),
    )


def _section(step: Step, manifest: Manifest, failure: str | None) -> str:
    heading = f'<h2 id="{escape(step.name)}">{escape(step.title)}</h2>'
    heading += f"<p>{escape(step.description)}</p>{_pre(step.command, 'command')}"
    if failure is not None:
        return heading + _pre(f"failed: {failure}", "trouble")
    record, attributes = (
        manifest.records[step.name],
        load_attributes(manifest.folder / step.files[0]),
    )
    picture = base64.b64encode((manifest.folder / step.files[1]).read_bytes()).decode()
    rows = {
        key: _listed(json.loads(attributes[key])) for key in ("parameters", "options", "versions")
    }
    states = json.loads(attributes["definition"])["states"]
    rows = {"initial state": _listed({k: x["initial"] for k, x in states.items()})} | rows
    rows["files"] = ", ".join(f'<a href="{quote(x)}">{escape(x)}</a>' for x in step.files)
    table = "".join(f"<tr><th>{key}<td>{text}" for key, text in rows.items())
    return (
        f'{heading}<img alt="{escape(step.title)}" src="data:image/png;base64,{picture}">'
        f"{_pre(record['remarks'], 'trouble')}{_pre(record['summary'])}<table>{table}</table>"
    )


def _listed(values: Mapping[str, object]) -> str:
    return escape(", ".join(f"{key} = {value}" for key, value in values.items()))


def _pre(text: str, kind: str = "") -> str:
    return f'<pre class="{kind}">{escape(text)}</pre>' if text else ""
