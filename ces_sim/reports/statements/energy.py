"""Each member's kWh in each period, from one pass over the dispatch."""

import datetime as dt
from collections import defaultdict

import numpy as np

from ces_sim.reports.run.dispatch_days import dispatch_days
from ces_sim.results.reading import RunRecord
from ces_sim.timeseries.series import Floats

METERED = {
    "load_kwh": "load_kw",
    "generation_kwh": "generation_kw",
    "import_kwh": "import_kw",
    "export_kwh": "export_kw",
    "charged_kwh": "charge_kw",
    "drawn_kwh": "discharge_kw",
}


def metered_kwh(run: RunRecord) -> dict[dt.date, Floats]:
    """By a period's first day: a row for each building, and a column for each of `METERED`."""
    summary = run.result
    starts, start = {settlement.start for settlement in summary.settlements}, summary.start
    totals: dict[dt.date, Floats] = defaultdict(lambda: np.zeros((len(summary.buildings), len(METERED))))
    for day in dispatch_days(run):
        start = day.date if day.date in starts else start
        kw = np.column_stack([day.meters[column].sum(axis=1) for column in METERED.values()])
        totals[start] += kw * summary.step_minutes / 60
    return totals
