"""What a release offers keeps working. Never take a line out of a released file here."""

import pytest

from support.surface import pinned, surface


@pytest.fixture(scope="module")
def today():
    return set(surface())


def is_demand(line):
    return " needs " in line


@pytest.mark.parametrize("release", pinned())
def test_all_that_a_release_offered_is_still_offered(release, today):
    # What was needed may have become optional.
    assert [line for line in pinned()[release] if line not in today and not is_demand(line)] == []


@pytest.mark.parametrize("release", pinned())
def test_nothing_of_a_release_needs_more_than_it_did(release, today):
    earlier = {line for name, lines in pinned().items() if name <= release for line in lines}
    demands = [line for line in today - earlier if is_demand(line)]
    owners = {line.split(" takes ")[0].split(" has ")[0] for line in earlier}
    assert [line for line in demands if line.split(" needs ")[0] in owners] == []


def test_nothing_becomes_public_by_accident(today):
    assert sorted(today - {line for lines in pinned().values() for line in lines}) == []
