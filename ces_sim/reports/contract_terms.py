"""The contract's prices through a run, as its events change them."""

import datetime as dt

from ces_sim.results.reading import RunRecord
from ces_sim.scenario.contract import Contract
from ces_sim.scenario.loading import load_scenario
from ces_sim.timeseries.calendar import event_date


def contracts_by_date(run: RunRecord) -> dict[dt.date, Contract]:
    """Each contract that the run settled by, under the first day on which it did."""
    days = sorted({row.start for row in run.result.settlements if row.rule == "contract"})
    if not days:
        return {}
    scenario, start = run.scenario, run.result.start
    dated = [(event_date(e, start), e.set) for e in scenario.events if e.set]
    dated.sort(key=lambda event: event[0])
    contracts: dict[dt.date, Contract] = {}
    for day in days:
        while dated and dated[0][0] <= day:
            scenario = load_scenario(scenario, dated.pop(0)[1])
        if not contracts or scenario.contract != contracts[max(contracts)]:
            contracts[day] = scenario.contract
    return contracts
