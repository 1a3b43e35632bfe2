"""docs/results.md is made from the declarations, and leaves out no method."""

from poresweep.sweep.methods import METHODS
from poresweep.variables.methods import CATALOGUES
from support.results_page import PAGE, page


def test_the_page_is_current():
    renew = "renew it: in tests/, run python -m support.results_page"
    assert PAGE.read_text(encoding="utf-8") == page(), renew


def test_every_method_declares_its_results():
    assert CATALOGUES.keys() == METHODS.keys()
