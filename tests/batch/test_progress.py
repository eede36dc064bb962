import pytest
from support import GORDON

import jaxfish as jf
from jaxfish.batch import progress

DECAY = jf.Model(lambda u, p: {"B": -p.Z * u.B}, {"B": 50}, {"Z": 0.1})
SURVEY = {"year": [1, 2, 3, 4], "i": [80, 41, 20, 10]}
SEARCHES = {
    "calibrating": lambda **how: jf.calibrate(GORDON, {"E": (0, 9)}, maximize="rent", **how),
    "fitting": lambda **how: jf.fit(
        DECAY, SURVEY, observe={"i": "B"}, free="Z,B", yearly=True, **how
    ),
}


@pytest.mark.parametrize("label", SEARCHES)
def test_a_long_search_counts_its_steps_unless_declined(label, monkeypatch, capsys):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "_pause", lambda: 0)
    SEARCHES[label]()
    assert f"{label}: step 3" in capsys.readouterr().err
    SEARCHES[label](progress=False)
    assert not capsys.readouterr().err
