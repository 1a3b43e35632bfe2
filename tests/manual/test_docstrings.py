"""The examples in the docstrings of public names run, and print what they show."""

import doctest

import pytest

from support.page_runner import run_doctest
from support.public import public_names

PUBLIC = public_names()


def examples(name):
    """The examples of a function, or of a class and its methods. Each starts with no names."""
    found = doctest.DocTestFinder().find(PUBLIC[name], name, globs={"__name__": "example"})
    return [test for test in found if test.examples]


@pytest.mark.parametrize("name", [name for name in PUBLIC if examples(name)])
def test_the_example_prints_what_it_shows(name, readers_folder):
    for test in examples(name):
        run_doctest(test)
