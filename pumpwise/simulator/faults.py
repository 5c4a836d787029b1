"""What is wrong with a simulated plant at the moment. Change it between steps."""

from dataclasses import dataclass, field

from pumpwise.config.signals import Signal


@dataclass
class Faults:
    tripped: set[str] = field(default_factory=set)  # pumps that stop and say so
    deaf: set[str] = field(default_factory=set)  # pumps that stop and say nothing
    hand: dict[str, float] = field(default_factory=dict)  # pumps switched to local, and speeds
    fire_m3s: dict[str, float] = field(default_factory=dict)  # by zone; its meter sees this
    burst_m3s: dict[str, float] = field(default_factory=dict)  # by zone; its meter does not
    false_readings: dict[Signal, float] = field(default_factory=dict)
