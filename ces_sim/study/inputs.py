"""What is wrong with a scenario, once its meters are known."""

from ces_sim.data.series import Meters
from ces_sim.scenario.schema import Scenario
from ces_sim.simulation.preparation import examine


def scenario_problems(scenario: Scenario, meters: Meters) -> list[str]:
    """Unknown names, a faulty network or partition, and dates or limits that do not fit the data."""
    return examine(scenario, meters)[1]
