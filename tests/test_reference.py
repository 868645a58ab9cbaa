"""The docstrings from which the reference is generated."""

import doctest
import inspect
import re

import pytest

import adaptivity
import fdinverse as fdi

PUBLIC = [(package, name) for package in (fdi, adaptivity) for name in package.__all__]
each_name = pytest.mark.parametrize(
    ("package", "name"), PUBLIC, ids=[f"{x.__name__}.{name}" for x, name in PUBLIC]
)


def run_examples(documented, names):
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(documented), names, "", None, None)
    report, runner = [], doctest.DocTestRunner()
    assert not runner.run(test, out=report.append, clear_globs=False).failed, "".join(report)
    return test.globs


@pytest.fixture(scope="module")
def assumed():
    """The names that each package's own docstring sets up for all examples."""
    return {package: run_examples(package, {}) for package in (fdi, adaptivity)}


@each_name
def test_its_example_runs(package, name, assumed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert ">>>" in getattr(package, name).__doc__
    run_examples(getattr(package, name), assumed[package])


@each_name
def test_its_parameters_are_described(package, name):
    member = getattr(package, name)
    if inspect.isclass(member) and issubclass(member, Exception):
        return
    text = inspect.getdoc(member).partition("Examples\n")[0]
    private = {"Result": {"findings", "functions", "stored"}, "Domain": {"in_layers"}}
    wanted = inspect.signature(member).parameters.keys() - private.get(name, set())
    assert wanted <= set(re.findall(r"\w+", text))
