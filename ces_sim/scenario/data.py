"""The [data] section: where the meter readings are, and how to read them."""

from typing import Literal

from ces_sim.scenario.base import InputPath, Section


class Data(Section):
    """The buildings' load and generation."""

    load: InputPath
    """The file of loads."""
    generation: InputPath | None = None
    """The file of generation."""
    unit: Literal["kW"] | None = None
    """The unit of the readings."""
    buildings: tuple[str, ...] | None = None
    """The buildings to take, in this order. All of them by default."""
