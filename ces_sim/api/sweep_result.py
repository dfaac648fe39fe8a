"""A finished sweep, as Python sees it."""

from ces_sim.api.run_result import Run
from ces_sim.errors import InputError
from ces_sim.results.sweep_reading import SweepRecord, run_folder


class Sweep(SweepRecord):
    """A finished sweep: `summary`, and `results`, `buildings`, `differences` and `building_differences`.

    `Sweep(folder)` opens one that was written earlier.
    """

    def run(self, number: int) -> Run:
        """The whole run with this number in `results`."""
        rows = self.results[self.results["run"] == number]
        if rows.empty:
            raise InputError(
                f"{self.folder}: there is no run {number}. Choose from 1 to {len(self.results)}."
            )
        if rows["status"].iloc[0] != "ok":
            raise InputError(f"{self.folder}: run {number} failed. {rows['error'].iloc[0]}")
        return Run(run_folder(self.folder, number))

    def __repr__(self) -> str:
        shown = ["variant", "seed", "total_cost", "saving", "public_cost", "held_together", "exact", "status"]
        return f"<Sweep in {self.folder}>\n{self.results.set_index('run')[shown]}"
