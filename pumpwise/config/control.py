"""How the daemon scans and re-plans."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, model_validator

from pumpwise.config.base import Section, SitePath


class Control(Section):
    """How the daemon scans and re-plans."""

    scan_s: float = Field(default=1, ge=0.05, le=60)
    """Time from one scan of the plant to the next."""
    overrides: SitePath = Field(default=Path("overrides.toml"), validate_default=True)
    """The operators' overrides. The file need not exist."""

    horizon_h: float = Field(default=24, ge=2, le=168)
    """How far ahead each plan looks, at least. From 24 up, plans go on to the next time of day at
    which the tanks should be fullest."""
    end_levels: Literal["initial", "cheapest"] = "initial"
    """Where the plans of a tank with no `end_m` end: at its initial level or above, or where they
    themselves have it a day earlier. With "cheapest", a tank may settle low in its band."""
    replan_min: float = Field(default=15, ge=1)
    """Time between plans while nothing unexpected happens."""
    rounds: NonNegativeInt = 0
    """Rounds of search in a routine re-plan; 0 only adjusts the last plan."""
    deep_rounds: NonNegativeInt = 5
    """Rounds in the deep search that follows each hurried plan, and recurs periodically."""
    deep_every_h: PositiveFloat = 8
    """Time between the periodic deep searches."""
    hurried_solve_s: PositiveFloat = 15
    """Time limit of the first plan, and of the first after a fault or an override."""
    solve_s: PositiveFloat = 120
    """Time limit of any other solve. One that overruns by half, and by 10 s, is killed."""
    change_penalty: NonNegativeFloat = 0.1
    """Price of departing from the last plan's next hour, as a share of the cost of running."""

    guard_share: float = Field(default=0.02, ge=0, le=0.2)
    """Share of a tank's band, at each end, in which the guard protects it."""
    margin_h: NonNegativeFloat = 2
    """Plans stay clear of the guard by the forecast error that builds up in this time, or for as
    long as no pump could make up for it."""
    pressure_margin_m: NonNegativeFloat = 0.5
    """Plans stay this far inside the pressure limits where they can."""
    fault_reserve_share: float = Field(default=0.6, ge=0, le=0.8)
    """Share of its band that plans keep in a tank, and in those that supply it, during a fault
    that bears on it and for six hours after."""
    bias_h: PositiveFloat = 12
    """Memory of the estimate of each tank's leak, or other steady unexplained inflow."""
    drift_share: float = Field(default=0.05, gt=0, le=1)
    """A level this share of its band from the plan causes a re-plan. At twice this, a plan that
    could not be renewed is given up."""

    stale_s: PositiveFloat = 10
    """A reading, or a PLC's heartbeat, that is older than this is not believed."""
    frozen_min: PositiveFloat = 15
    """A level that should have moved and has not changed at all for this long is frozen."""
    estimate_min: NonNegativeFloat = 15
    """How long an estimate may stand in for a level before its stations are handed back."""
    follow_s: PositiveFloat = 60
    """How long a PLC or pump may take to do as it is told. Keep it above the drives' ramp time."""
    valve_follow_s: PositiveFloat = 300
    """How long a valve may take to travel."""
    retry_min: PositiveFloat = 30
    """How long a pump or valve that ignored a command is left out."""
    switch_gap_s: NonNegativeFloat = 15
    """Least time between two starts, or two routine stops, of pumps that share a station, a
    device or a main."""
    drives_restart_after_dip: bool = True
    """Whether a drive with no PLC in front is started again after it has lost its mains. If not,
    it waits for an operator's `reset`, as after any other stop that was not ordered."""
    drives_on_exit: Literal["stop", "leave"] = "stop"
    """What happens to drives with no PLC in front when the daemon stops, or goes to shadow."""

    @model_validator(mode="after")
    def _plans_overlap(self) -> Self:
        if self.replan_min > self.horizon_h * 30:
            raise ValueError("replan_min must be at most half of horizon_h")
        return self
