"""Sweeps whose one worker is the test's own process, which has nothing to load and can be watched."""

import pickle
from concurrent.futures import Future
from unittest import mock

from ces_sim.sweeps import command


class InProcess:
    def slots(self):
        return ["here"]

    def submit(self, worker, function, *arguments):
        future = Future()
        future.set_result(function(*pickle.loads(pickle.dumps(arguments))))
        return future

    def explain(self, error):
        raise error


def sweeping_in_process():
    return mock.patch.object(command, "ProcessPool", return_value=InProcess())
