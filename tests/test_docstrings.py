"""The docstrings of everything that is exported."""

import doctest
import inspect
import re

import pytest

import rtcx

EXPORTS = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (rtcx, rtcx.study, rtcx.measures)
    for name in sorted(module.__all__)
    if callable(getattr(module, name))
}
FUNCTIONS = [path for path, value in EXPORTS.items() if inspect.isfunction(value)]


@pytest.mark.parametrize("path", FUNCTIONS)
def test_a_function_describes_each_parameter_its_result_and_its_use(path):
    text = inspect.getdoc(EXPORTS[path])
    parameters, _ = re.search(
        r"(?s)\nParameters\n-+\n(.*?)\n\n(Returns|Yields)\n.*\nExamples\n", text
    ).groups()
    described = [
        name for head in re.findall(r"(?m)^\w[\w, ]*", parameters) for name in re.findall(r"\w+", head)
    ]
    assert sorted(described) == sorted(inspect.signature(EXPORTS[path]).parameters)


@pytest.mark.parametrize("path", EXPORTS)
def test_signatures_are_readable(path):
    value = EXPORTS[path]
    members = [getattr(value, name) for name in vars(value) if name == "__init__" or name[0] != "_"]
    for function in filter(inspect.isroutine, members) if inspect.isclass(value) else [value]:
        if getattr(function, "__module__", "").startswith("rtcx") and callable(function):
            assert not re.search(r"numpy\.|collections\.|rtcx\.\w+\.", str(inspect.signature(function)))


@pytest.mark.parametrize("path", EXPORTS)
def test_examples_run_as_written(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(verbose=False)
    for example in doctest.DocTestFinder().find(EXPORTS[path], path, globs={}):
        runner.run(example)
    assert not runner.failures
    # Only a client needs another process.
    assert runner.tries or path not in FUNCTIONS or path == "rtcx.listen"
