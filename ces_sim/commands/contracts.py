"""The design of a contract, as a function."""

import datetime as dt

from ces_sim.commands.contract import ContractDesign, design_contract
from ces_sim.optimisation.solvers.threads import using_workers
from ces_sim.reports.terminal.progress import showing_progress
from ces_sim.scenario.loading import Overrides, ScenarioLike, load_scenario
from ces_sim.scenario.plugins import PluginPaths, read_plugins


def contract(
    scenario: ScenarioLike = None,
    overrides: Overrides | None = None,
    *,
    until: dt.date | str | None = None,
    plugins: PluginPaths = None,
    workers: int | None = None,
    progress: bool = False,
) -> ContractDesign:
    """The contract whose worst period has the least DSAT, and how far it falls short of the nucleolus.

    With `until` it is designed on the periods that end before that day, and tested on the later ones.
    """
    loaded = load_scenario(
        scenario, {**(overrides or {}), **({"contract.design_until": until} if until else {})}
    )
    with using_workers(workers), showing_progress(progress) as display:
        return design_contract(loaded, read_plugins(plugins), display)
