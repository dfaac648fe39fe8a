"""The structure of a block's LP. Blocks of one shape differ only in their data, and share a template."""

from dataclasses import dataclass
from typing import Literal

Boundary = Literal["opening", "cyclic", "pooled"]
DRAWN_FROM_GRID = {"charge": 1, "discharge": -1, "curtailed": 1}
"""What each flow adds to the net import of the whole place, wherever the battery is connected."""


@dataclass(frozen=True)
class Shape:
    """Everything that fixes the coefficients of the equations, as opposed to their data."""

    step_hours: float
    stretches: tuple[int, ...]
    """The lengths, in steps, of the stretches within which stored energy carries over."""
    boundary: Boundary
    """How a stretch starts: at a given level, or where it ends, for each account or `pooled` over all."""
    windows: tuple[tuple[int, ...], ...]
    """For each demand charge, the steps over which its peak is taken."""
    charge_efficiency: float
    discharge_efficiency: float
    retention: float
    """The fraction of the stored energy that survives one step."""
    depth_of_discharge: float
    energy_sharing: bool
    """Whether one account may be overdrawn, as long as the battery as a whole is not."""
    demand_on_export: bool
    ends_empty: bool = False
    """Whether rows force each stretch to end empty. They are needed only if dumping energy pays."""
    has_sharing: bool = False
    """Whether meters share energy: one takes what another gives."""
    one_meter: bool = False
    """Whether the peaks are those of the summed meters."""
    limits_meters: bool = False
    """Whether a limit on import or export must count what is taken or given too."""
    own_meter: bool = False
    """Whether the battery has a meter of its own."""
    battery_windows: tuple[tuple[int, ...], ...] = ()
    """As `windows`, for that meter."""
    surplus_only: bool = False
    """Whether the battery charges from surplus only."""

    @property
    def steps(self) -> int:
        return sum(self.stretches)

    @property
    def data_lengths(self) -> dict[str, int]:
        """The names of each building's parameters, with the length of each."""
        by_step = ["load", "generation", "curtailable", *(f"{flow}_limit" for flow in self.limited_flows)]
        lengths = dict.fromkeys(by_step + ["surplus"] * self.surplus_only, self.steps)
        lengths |= {"peak_so_far": len(self.windows), "opening": 1}
        return lengths | ({"battery_peak_so_far": len(self.battery_windows)} if self.battery_windows else {})

    @property
    def limited_flows(self) -> tuple[str, ...]:
        return ("imported", "exported", "charge", "discharge", *("taken", "given") * self.has_sharing)
