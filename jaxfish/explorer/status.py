"""The line that says what is being computed, and what is wrong."""

from collections.abc import Sequence

from bokeh.document import Document
from bokeh.models import ColumnDataSource, CustomJS

# It is no widget of Bokeh's, since each change of one lays out and paints the whole page again.
_TEMPLATE = """
{% block contents %}
<div role="status" style="position: fixed; z-index: 9; top: 0; left: 275px; right: 300px;
    height: 42px; overflow: auto; align-content: center; font: 13px sans-serif">
  <span id="doing" style="color: #5f6b76">Starting</span>
  <b id="remarks" style="color: #b34700"></b>
</div>
{{ super() }}
{% endblock %}
"""
_SHOW = """
for (const id of ["doing", "remarks"]) document.getElementById(id).textContent = line.data[id][0]
"""
_LOST = 'document.getElementById("remarks").textContent = "The server has stopped."'


class StatusLine:
    def __init__(self, document: Document) -> None:
        self.model = ColumnDataSource({"doing": [""], "remarks": [""]})
        show = CustomJS(args={"line": self.model}, code=_SHOW)
        self.model.js_on_change("data", show)
        document.js_on_event("document_ready", show)
        document.js_on_event("connection_lost", CustomJS(code=_LOST))
        document.template = _TEMPLATE

    def show(self, busy: Sequence[str], remarks: Sequence[str]) -> None:
        doing = f"Computing {' and '.join(busy)}\u2026" if busy else "Ready"
        said = "; ".join(filter(None, dict.fromkeys(remarks)))
        self.model.data = {"doing": [doing], "remarks": [said]}
