"""The overlap: what a meter both imports and exports within one step, which its net flow hides."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ces_sim.meters.axis.profile import Profile
from ces_sim.meters.axis.seasons import by_season
from ces_sim.meters.axis.time_axis import Axis
from ces_sim.meters.reading.request import MINUTE
from ces_sim.timeseries.series import Floats


@dataclass(frozen=True, eq=False)
class PlacedProfile:
    """One building's flow, with what is needed to resample it to any axis."""

    profile: Profile
    origin: str
    standard_offset: int | None = None
    """Only for a typical year, which is mapped by season: seconds from the axis's times to its own."""
    weekdays: bool = False

    def means(self, axis: Axis) -> Floats:
        if self.standard_offset is None:
            return self.profile.means(axis.starts, axis.step)
        starts = axis.starts + self.standard_offset
        return by_season(self.profile, starts, axis.step, self.origin, weekdays=self.weekdays)

    def grid(self, axis: Axis) -> int:
        """The longest step, from the axis's start, within which the profile never changes."""
        return math.gcd(self.profile.step, self.profile.first - (self.standard_offset or 0) - axis.first)


def overlap_of(flows: Mapping[str, PlacedProfile], axis: Axis) -> Floats | None:
    """kW by step: the lesser of the mean import and the mean export. None where one of them is always 0."""
    if not flows.keys() & {"load", "import"}:
        return None
    if "export" in flows:
        imported, exported = (flows.get("load") or flows["import"]).means(axis), flows["export"].means(axis)
    elif "generation" in flows:
        step = math.gcd(axis.step, *(flow.grid(axis) for flow in flows.values()))
        step = step if step % MINUTE == 0 else MINUTE
        if step == axis.step:
            return None
        fine = Axis(axis.first, axis.end, step, axis.zone)
        net = sum(flow.means(fine) * (-1 if kind == "generation" else 1) for kind, flow in flows.items())
        by_step = np.reshape(net, (-1, axis.step // step))
        imported, exported = np.maximum(by_step, 0).mean(axis=1), np.maximum(-by_step, 0).mean(axis=1)
    else:
        return None
    overlap: Floats = np.minimum(imported, exported)
    return overlap if overlap.any() else None
