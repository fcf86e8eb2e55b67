"""The public classes are easy to read, and the examples in their docstrings run."""

import doctest
import inspect

import pytest

import gphoton_ap
from gphoton_ap import analysis, simulate

CLASSES = [
    value
    for module in (gphoton_ap, analysis, simulate)
    for name in module.__all__
    if inspect.isclass(value := getattr(module, name))
]


@pytest.mark.parametrize("kind", CLASSES)
def test_a_class_has_its_public_name_and_few_ancestors(kind):
    assert kind.__module__ in ("gphoton_ap", "gphoton_ap.analysis", "gphoton_ap.simulate")
    assert sum(base.__module__.startswith("gphoton_ap") for base in kind.__mro__[1:]) <= 2


@pytest.mark.parametrize("kind", CLASSES)
def test_examples(kind, folder):
    """pytest passes over these, since a class's ``__module__`` is not the file that it is in."""
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    for example in doctest.DocTestFinder().find(kind, module=False, globs={}):
        assert not runner.run(example).failed
