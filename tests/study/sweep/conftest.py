import pytest

from tests.study.sweep.samples import write_site


@pytest.fixture
def site(tmp_path):
    return write_site(tmp_path / "site")


@pytest.fixture(scope="session")
def scheduler():
    """The address of a cluster within this process, which has nothing to load and so starts at once."""
    from distributed import SpecCluster

    from ces_sim.study.sweep.servers import LOOPBACK, SchedulerWithoutPages, WorkerWithoutPages

    with SpecCluster(
        scheduler={"cls": SchedulerWithoutPages, "options": {"host": LOOPBACK, "port": 0}},
        workers={0: {"cls": WorkerWithoutPages, "options": {"host": LOOPBACK, "nthreads": 2}}},
    ) as cluster:
        yield cluster.scheduler_address
