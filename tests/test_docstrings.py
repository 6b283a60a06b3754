"""Every public name explains its parameters, and its example runs."""

import doctest
import inspect
import re

import pytest

import pbmor
from pbmor.reduction.registry import METHODS, method_named

SYSTEM = pbmor.BilinearSystem
PUBLIC = [
    *(getattr(pbmor, name) for name in pbmor.__all__),
    *(getattr(pbmor.models, name) for name in pbmor.models.__all__),
    *(member for name, member in inspect.getmembers(SYSTEM, inspect.isfunction) if not name.startswith("_")),
]


def documented(thing):
    """The names that open an entry in a section of the docstring."""
    entries = re.findall(r"(?m)^\**(\w+(?:, \w+)*)(?: : .*)?\n    \S", inspect.getdoc(thing))
    entries += re.findall(r"(?m)^(\w+) : ", inspect.getdoc(thing))
    return {name for entry in entries for name in entry.split(", ")}


@pytest.mark.parametrize("thing", PUBLIC, ids=lambda thing: thing.__name__)
def test_the_example_runs_and_no_parameter_is_left_out(thing, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(thing), {}, thing.__name__, None, None)
    result = doctest.DocTestRunner().run(test)
    assert result.attempted
    assert not result.failed
    if not (inspect.isclass(thing) and issubclass(thing, Exception)):
        assert set(inspect.signature(thing).parameters) - {"self"} <= documented(thing)


@pytest.mark.parametrize("name", METHODS)
def test_help_names_every_option(name):
    function = pbmor.interpolate if name == "interpolation" else pbmor.reduce
    assert set(method_named(name).options) <= documented(function)
