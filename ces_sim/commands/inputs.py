"""What is wrong with a scenario, once its meters are known."""

from ces_sim.errors import InputError
from ces_sim.scenario.plugins import PluginPaths, read_plugins
from ces_sim.scenario.schema import Scenario
from ces_sim.simulation.preparation import examine
from ces_sim.simulation.user_code import UserCode
from ces_sim.timeseries.series import Meters


def scenario_problems(scenario: Scenario, meters: Meters, plugins: PluginPaths = None) -> list[str]:
    """Unknown names, a faulty network or partition, and dates or limits that do not fit the data."""
    horizon, problems = examine(scenario, meters, read_plugins(plugins))
    try:
        if horizon:
            UserCode().require_found(horizon)
    except InputError as error:
        problems += error.problems
    return problems
