import itertools

import pytest

import ces_sim


@pytest.fixture
def run(tmp_path):
    """`ces_sim.run`, each time into a new temporary folder."""
    folders = (tmp_path / str(number) for number in itertools.count())
    return lambda scenario, overrides=None, **options: ces_sim.run(
        scenario, overrides, out=next(folders), **options
    )
