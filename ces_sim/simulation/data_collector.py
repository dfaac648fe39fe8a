"""What Mesa's `DataCollector` takes from the model and its agents after each day."""

from operator import attrgetter
from typing import Any

import mesa


def data_collector(*, of_agents: bool) -> Any:
    """A coordinator is an agent too. It has a community, and no name, share or payment."""
    model_reporters = {
        "date": lambda model: model.setup.horizon.dates[model.today],
        "communities": lambda model: len(model.coordinators),
        "stored_kwh": lambda model: sum(b.meter["stored_kwh"][-1] for b in model.buildings),
        "dsat": lambda model: model.record.headlines.dsat,
        "saving": lambda model: model.record.headlines.saving,
        "breakaways": lambda model: model.record.headlines.breakaways,
    }
    agent_reporters = {
        "name": lambda agent: getattr(agent, "name", None),
        "share": lambda agent: _of_last_statement(agent, "share"),
        "payment": lambda agent: _of_last_statement(agent, "payment"),
        "community": lambda agent: agent.community,
    }
    return mesa.DataCollector(model_reporters, agent_reporters if of_agents else None)


def _of_last_statement(agent: Any, field: str) -> float | None:
    history = getattr(agent, "history", None)
    return float(attrgetter(field)(history[-1])) if history else None
