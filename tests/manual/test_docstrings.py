"""Every public name has an example that prints what it shows, and docs/api.md is current."""

import doctest
import inspect
import re

import pytest

from support import api
from support.page_runner import run_doctest
from support.pages import blocks

PUBLIC = api.public_names()


def examples(name):
    """The examples of a function, or of a class and its methods. Each starts with no names."""
    found = doctest.DocTestFinder().find(PUBLIC[name], name, globs={"__name__": "example"})
    return [test for test in found if test.examples]


@pytest.mark.parametrize("name", PUBLIC)
def test_there_is_an_example_and_it_prints_what_it_shows(name, readers_folder):
    tests = examples(name)
    assert tests, "add a section `Examples` to the docstring"
    for test in tests:
        run_doctest(test)


def test_every_argument_and_member_is_described():
    lacking = []
    for name, value in PUBLIC.items():
        text = inspect.getdoc(value).partition("\nExamples\n")[0]
        if inspect.isclass(value):
            members = api.public_members(name)
            parts = [part for part in members if not api.has_own_entry(value, part)]
        else:
            parts = inspect.signature(value).parameters
        lacking += [f"{name}: {part}" for part in parts if not re.search(rf"\b{part}\b", text)]
    assert lacking == []


def test_the_reference_is_current():
    assert api.PAGE.read_text(encoding="utf-8") == api.reference(), "run `make docs`"


def test_the_reference_has_no_code_but_the_examples_that_run():
    shown = blocks(api.reference())
    assert {block.language for block in shown} == {"pycon"}
    parse = doctest.DocTestParser().get_examples
    run = {step.source for name in PUBLIC for test in examples(name) for step in test.examples}
    assert {step.source for block in shown for step in parse(block.code)} <= run
