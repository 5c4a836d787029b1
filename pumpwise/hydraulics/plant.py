"""The interface that the EPANET network and the plain tank balance share."""

from collections.abc import Collection, Mapping
from typing import Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from pumpwise.hydraulics.layout import Layout

Array = NDArray[np.float64]

Setting = float | Literal["open", "closed"]
"""A pump's relative speed (0 is off), or a valve's position or setting (m, L/s or coefficient)."""


class State(NamedTuple):
    """One hydraulic solution. Arrays follow the order of the plant's `Layout`."""

    levels_m: Array
    inflow_m3s: Array  # net, into each tank
    pump_flow_m3s: Array
    power_kw: Array  # at the meter, so with the drive's loss
    pressure_m: Array  # at each junction
    source_flow_m3s: Array  # out of each source


class Plant(Protocol):
    """A plant that can be stepped through time, or asked for one steady state.

    Plant time is in seconds from the start of its patterns. To step: `start`, then in a loop
    `set`, `solve` and `advance`. Links that are not scheduled keep the file's own controls.
    """

    layout: Layout
    time_s: int
    converged: bool  # whether the last solution is sound; only a precise plant checks

    def start(self, time_s: int, levels_m: Mapping[str, float]) -> None:
        """Begin a run. Tanks that are not named take their initial level."""

    def set(self, link: str, value: Setting) -> None: ...

    def setting(self, link: str) -> Setting:
        """What a link was last set to, by `set` or by the file's controls."""

    def set_demand(self, zone: str, flow_m3s: float | None) -> None:
        """Hold a zone's total demand at this flow; None returns it to its pattern."""

    def pattern_demand_m3s(self, zone: str, time_s: float) -> float: ...

    def set_bias(self, tank: str, inflow_m3s: float) -> None:
        """Add an inflow that the model does not explain; a leak is negative."""

    def solve(self) -> State: ...

    def advance(self, most_s: int) -> int:
        """Move on from the last solution and return the seconds taken. A full or empty tank, a
        pattern step or a control can cut the step short."""

    def steady(self, time_s: int, levels_m: Array, shut: Collection[int] = ()) -> State:
        """The solution at these levels. Only the tanks in `shut` refuse water. It ends any run."""

    def flows_m3s(self) -> Array:
        """Every link's flow in the last solution."""

    def demands_m3s(self) -> Array:
        """Every junction's demand in the last solution."""

    def close(self) -> None: ...
