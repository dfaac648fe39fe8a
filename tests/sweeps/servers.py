"""Dask's scheduler and worker for tests: on loopback, and with no port for web pages."""

import asyncio
from contextlib import contextmanager

import dask
from distributed import Scheduler, SpecCluster, Worker

LOOPBACK = "127.0.0.1"
SETTINGS = {
    "distributed.admin.low-level-log-length": 10,
    "distributed.worker.profile.enabled": False,
    "distributed.worker.memory.spill": False,
}


class SchedulerWithoutPages(Scheduler):
    def start_http_server(self, *arguments, **options):
        pass


class WorkerWithoutPages(Worker):
    def start_http_server(self, *arguments, **options):
        pass


@contextmanager
def cluster_in_this_process(workers=1, threads=2, **scheduling):
    """It has nothing to load, and so starts at once."""
    scheduler = {"cls": SchedulerWithoutPages, "options": {"host": LOOPBACK, "port": 0, **scheduling}}
    worker = {
        "cls": WorkerWithoutPages,
        "options": {"host": LOOPBACK, "nthreads": threads, "memory_limit": "100GB"},
    }
    with dask.config.set(SETTINGS):
        cluster = SpecCluster(
            scheduler=scheduler, workers=dict.fromkeys(range(workers), worker), worker=worker
        )
    with cluster:
        yield cluster


async def serve():
    async with (
        SchedulerWithoutPages(host=LOOPBACK, port=0) as scheduler,
        WorkerWithoutPages(scheduler.address, host=LOOPBACK, nthreads=1),
    ):
        print(scheduler.address, flush=True)
        await scheduler.finished()


if __name__ == "__main__":
    dask.config.set(SETTINGS)
    asyncio.run(serve())
