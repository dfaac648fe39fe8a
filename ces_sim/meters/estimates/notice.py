"""The warnings that a result rests on estimated readings."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ces_sim.meters.reading.notes import Notes
from ces_sim.meters.reading.words import name_key
from ces_sim.notes import Note
from ces_sim.scenario.data import Estimate
from ces_sim.timeseries.calendar import NEARLY_A_YEAR
from ces_sim.timeseries.series import Meters

RESTS_ON_ESTIMATES = Note("estimates.rests_on_estimates")


def with_notice(meters: Meters, estimates: Mapping[str, Estimate]) -> Meters:
    """The meters, with warnings in front that say whose readings are estimated."""
    by_key, notes = {name_key(name): estimate for name, estimate in estimates.items()}, Notes()
    is_short = sum(day.whole for day in meters.days) < NEARLY_A_YEAR
    for name, fraction in zip(meters.names, meters.estimated_fractions, strict=True):
        if estimate := by_key.get(name_key(name)):
            code = "estimates.load_of_part_year" if is_short else "estimates.load"
            notes.warn(code, at=name, kwh=estimate.kwh, like=estimate.like)
        elif fraction:
            notes.warn("estimates.readings", at=name, percent=percent(fraction))
    if not notes.warnings:
        return meters
    return replace(meters, warnings=(RESTS_ON_ESTIMATES, *notes.warnings, *meters.warnings))


def estimate_warning(warnings: Sequence[str]) -> list[Note]:
    """A list of only `RESTS_ON_ESTIMATES` if it is among `warnings`, otherwise an empty list."""
    return [RESTS_ON_ESTIMATES] * (RESTS_ON_ESTIMATES in warnings)


def percent(fraction: float) -> str:
    """Format a fraction as a percentage, without rounding it to 0% or 100%."""
    return "under 1%" if 0 < fraction < 0.01 else "over 99%" if 0.99 < fraction < 1 else f"{fraction:.0%}"
