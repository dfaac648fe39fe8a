"""Parallel solves: their order, their errors, and how they stop."""

import signal
import threading
import time

import pytest

from ces_sim.optimisation.solvers.threads import parallel_map, stop_if_cancelled, using_workers

PATIENCE = 60


@pytest.mark.parametrize("workers", [1, 2, 5])
def test_nested_maps_finish_and_keep_their_order(workers):
    with using_workers(workers):
        table = parallel_map(lambda row: parallel_map(lambda column: row * column, range(3)), range(8))
    assert table == [[0, row, 2 * row] for row in range(8)]


def test_the_first_items_error_is_raised_although_a_later_one_failed_sooner():
    second_failed = threading.Event()

    def fail(item):
        if item == 0:
            second_failed.wait(PATIENCE)
        second_failed.set()
        raise ValueError(f"item {item}")

    with using_workers(2), pytest.raises(ValueError, match="item 0"):
        parallel_map(fail, range(2))


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
def test_ctrl_c_stops_the_running_solves_and_starts_no_more():
    started, finished, both_run = [], [], threading.Barrier(2)

    def long_solve(item):
        started.append(item)
        if both_run.wait(PATIENCE) == 0:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        for _ in range(100 * PATIENCE):
            stop_if_cancelled()
            time.sleep(0.01)
        finished.append(item)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with using_workers(2), pytest.raises(KeyboardInterrupt):
            parallel_map(long_solve, range(6))
    finally:
        signal.signal(signal.SIGINT, previous)
    assert (sorted(started), finished) == ([0, 1], [])


def test_one_caller_does_not_queue_behind_another():
    all_run = threading.Barrier(4)

    def meet():
        with using_workers(2):
            parallel_map(lambda _: all_run.wait(PATIENCE), range(2))

    other = threading.Thread(target=meet)
    other.start()
    meet()
    other.join()
    assert not all_run.broken
