"""docs/results.md is made from the declarations, and leaves out no method."""

from poresweep.kernels.cavity.distribution import TOLERANCE
from poresweep.sweep.methods import METHODS
from poresweep.variables.methods import CATALOGUES
from support.results_page import PAGE, page


def test_the_page_is_current():
    renew = "renew it with `make docs`"
    assert PAGE.read_text(encoding="utf-8") == page(), renew


def test_every_method_declares_its_results():
    assert CATALOGUES.keys() == METHODS.keys()


def test_the_flag_of_a_distribution_states_the_solver_s_tolerance():
    assert f"1 if that error is below {TOLERANCE}, else 0" in page()
