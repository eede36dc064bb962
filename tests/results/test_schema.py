import re
from importlib import import_module

import pytest

from jaxfish.results.schema import Variable
from jaxfish.verbs.registry import VERBS


@pytest.mark.parametrize("verb", VERBS)
def test_every_long_name_makes_sense_alone(verb):
    tables = vars(import_module(f"jaxfish.verbs.{verb}.result")).values()
    entries = [x for table in tables if isinstance(table, dict) for x in table.values()]
    meanings = [entry.meaning for entry in entries if isinstance(entry, Variable)]
    assert meanings
    assert [x for x in meanings if not re.match(r"(the|a) \S+ \S+", x)] == []
