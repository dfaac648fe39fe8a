"""A damaged cache of compiled code is compiled again and rewritten."""

import numba
import pytest

from ces_sim.optimisation.solvers.interior import jit as jitting


def double(number):
    return 2 * number


def compiles():
    """Whether a new process would have to compile. Either way, the answer must be right."""
    function = jitting.jit(double)
    assert function(21) == 42
    return not function.stats.cache_hits


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert compiles()
    return tmp_path


DAMAGE = {
    "empty": lambda content: b"",
    "truncated": lambda content: content[: len(content) // 2],
    "zeroed": lambda content: bytes(len(content)),
    "one bit flipped": lambda content: content[:200] + bytes([content[200] ^ 1]) + content[201:],
}


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_rewritten(folder, suffix):
    (file,) = folder.rglob(f"*.{suffix}")
    for name, damage in DAMAGE.items():
        file.write_bytes(damage(file.read_bytes()))
        assert (compiles(), compiles()) == (True, False), name


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_file_that_can_be_neither_read_nor_written_costs_only_the_cache(folder, suffix):
    (file,) = folder.rglob(f"*.{suffix}")
    file.unlink()
    file.mkdir()
    assert compiles()


def test_a_change_in_any_file_of_the_solver_outdates_the_cache(monkeypatch):
    monkeypatch.setattr(jitting, "_solver_source", lambda: b"edited")
    assert (compiles(), compiles()) == (True, False)
