"""A finished run, as Python sees it."""

from ces_sim.results.reading import RunRecord


class Run(RunRecord):
    """A finished run: `summary`, `scenario`, and its tables as DataFrames."""

    def __repr__(self) -> str:
        costs = self.buildings[["no_storage_cost", "own_battery_cost", "share", "saving"]]
        return f"<Run in {self.folder}>\n{costs}"
