"""Start processes, and look at those that a test has started."""

import subprocess
import sys
from contextlib import contextmanager

import psutil

from ces_sim.results.sweep.folder import SweepFolder


@contextmanager
def started(*arguments, **options):
    command = [sys.executable, *map(str, arguments)]
    with psutil.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    ) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                process.kill()


def have_ended(processes):
    def has_ended(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(has_ended, processes))


def after_first_run(monkeypatch, action):
    """Call `action` once, when a sweep in this process has stored a run."""
    store, actions = SweepFolder.store, [action]

    def storing(*arguments):
        store(*arguments)
        if actions:
            actions.pop()()

    monkeypatch.setattr(SweepFolder, "store", storing)
