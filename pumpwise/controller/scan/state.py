"""What one scan hands to the next. Times are seconds on the controller's monotonic timeline,
which carries on across restarts."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import inf
from typing import Literal

from pumpwise.hydraulics.plant import Setting
from pumpwise.steps import DAY_S

Reason = Literal[
    "",
    "shadow",
    "hand_back",
    "lost",
    "no_permit",
    "rival",
    "no_plan",
    "blind",
    "cannot_protect",
    "read_only",
    "no_overrides",
    "pressure_loop",
]
"""Why a device is not under the daemon's control."""
Priority = Literal["high", "medium", "low"]
Latch = Literal["", "stopped", "no_flow"]
"""Why a pump stays off until an operator resets it."""


def is_on(value: Setting) -> bool:
    """Whether a pump at this value runs, or a valve at it passes water."""
    return value != "closed" if isinstance(value, str) else value > 0


@dataclass(frozen=True, slots=True, kw_only=True)
class Level:
    """The level that the scan acts on, and how far it can be trusted."""

    level_m: float
    # "lost": estimated for too long to act on. "modelled": the tank has no sensor.
    quality: Literal["measured", "estimated", "lost", "modelled"]
    fault: str = ""
    good_s: float = -inf  # when it was last measured
    raw_m: float | None = None  # the sensor's last value, believed or not
    raw_s: float = -inf  # when that last changed
    due_m: float = 0.0  # not used; released journals hold it


@dataclass(frozen=True, slots=True)
class Danger:
    """A tank that the guard is protecting."""

    kind: Literal["low", "critical", "high"]
    mark_m: float = 0.0  # the level when a pump was last added
    pumps: int = 0  # how many must fill it
    receding: bool = False  # it has fallen clear of the top, though not yet far
    critical_s: float = 0.0  # for how long it has been critical
    spared: tuple[str, ...] = ()  # pumps that may go on filling it, though it is high


@dataclass(frozen=True, slots=True, kw_only=True)
class BlindTank:
    """A tank whose level is lost, and whose level control is being held against the estimate."""

    sighted_m: float | None = None  # the estimate when a PLC last showed that it sees the level
    need: Literal["", "fill", "stop"] = ""  # what level control has failed to do
    pump: str = ""  # with this pump
    since_s: float = -inf


@dataclass(frozen=True, slots=True, kw_only=True)
class PressureWatch:
    """A pressure sensor that is, or lately was, outside its limits."""

    low_s: float | None = None  # since when it has been below its limit
    high_s: float | None = None  # or above
    unread_s: float | None = None  # or could not be read
    pumps: int = 0  # how many the guard runs to raise it
    added_s: float = -inf  # when that last rose
    unconfirmed_s: float = 0.0  # how long they have run with no sign of a heavy draw
    starved: bool = False  # it is at a pump's suction, and has not recovered


@dataclass(frozen=True, slots=True, kw_only=True)
class LinkState:
    """What a pump or valve is doing, what it has spent, and what is wrong with it."""

    value: Setting  # what it was last told to do or, failing that, seen doing
    told: bool = False
    since_s: float = -inf  # its last start or stop
    setting_since_s: float = -inf
    counted_s: tuple[float, ...] = ()  # a pump's starts, or a valve's moves, in the last day
    run_s: float = 0.0
    seen: Setting | None = None
    seen_s: float = -inf
    differs_s: float | None = None  # since when it has not been doing as told
    trouble: Literal["", "tripped", "local", "ignoring", "stopped", "no_flow"] = ""
    trouble_s: float = -inf
    latch: Latch = ""  # outlives a trip, which `trouble` shows meanwhile
    since_assumed: bool = False  # it has not been seen to switch, so `since_s` is a guess
    dropouts_s: tuple[float, ...] = ()  # recent stops that nobody ordered
    starts_slowly: bool = False  # a start was once given up, so later ones get longer
    gives: tuple[float, float] | None = None  # a speed that it was asked for, and fell short at
    gives_s: float = -inf  # when that was last seen
    stalled_s: float = -inf  # when it last delivered nothing at a reduced speed

    def moved(self, value: Setting, time_s: float, *, pump: bool, told: bool) -> "LinkState":
        """Take this value, and charge it to the timers and the day's count."""
        if value == self.value:
            return self if told == self.told else replace(self, told=told)
        switched = is_on(value) != is_on(self.value)
        counts = switched and is_on(value) if pump else True
        counted_s = (*self.recent_s(time_s), time_s) if counts else self.counted_s
        since_s = time_s if switched else self.since_s
        return replace(
            self,
            value=value,
            told=told,
            since_s=since_s,
            since_assumed=self.since_assumed and not switched,
            setting_since_s=time_s,
            counted_s=counted_s,
        )

    def recent_s(self, time_s: float) -> tuple[float, ...]:
        """The times of its starts, or moves, in the last 24 hours."""
        return tuple(t for t in self.counted_s if t >= time_s - DAY_S)

    def needs_top_speed(self, time_s: float) -> bool:
        """Whether it has lately failed to lift its water at a reduced speed."""
        return time_s - self.stalled_s < DAY_S


@dataclass(frozen=True, slots=True, kw_only=True)
class Contact:
    """What is known of the line to a device."""

    answers: bool = False  # in this scan
    lost: str = ""  # why it has been given up
    heard_s: float
    beat: float | None = None  # the PLC's own heartbeat
    beat_s: float
    echo: float | None = None  # our heartbeat register, as read
    rival_s: float = -inf  # the last sign of another daemon
    contested: bool = False  # that sign was a write, not something left behind


@dataclass(frozen=True, slots=True)
class Authority:
    """Who is in control of a device."""

    phase: Literal["local", "asking", "remote"] = "local"
    reason: Reason = "no_plan"
    since_s: float = -inf
    counter: int = 0  # the last heartbeat written


@dataclass(frozen=True, slots=True)
class Alarm:
    """Something that an operator should know of, and what to do about it."""

    key: str
    priority: Priority
    cause: str
    advice: str
    raised_s: float = 0.0
    seen_s: float = 0.0  # when its cause was last present
    assets: tuple[str, ...] = ()  # where one key covers several: each new one raises it again


@dataclass(frozen=True, slots=True, kw_only=True)
class ScanState:
    """All that the scan remembers."""

    time_s: float | None = None
    scan_s: float = 0.0  # the real length of the last scan in which time moved
    former_owner: int = 0  # this daemon's number before a restart, which is no rival's
    levels: Mapping[str, Level] = field(default_factory=dict)
    dangers: Mapping[str, Danger] = field(default_factory=dict)
    links: Mapping[str, LinkState] = field(default_factory=dict)
    contacts: Mapping[str, Contact] = field(default_factory=dict)
    authority: Mapping[str, Authority] = field(default_factory=dict)
    alarms: Mapping[str, Alarm] = field(default_factory=dict)
    pressures: Mapping[str, PressureWatch] = field(default_factory=dict)  # by sensor
    over_cap_s: Mapping[str, float] = field(default_factory=dict)  # since when, by station
    owed_stops_s: Mapping[str, float] = field(default_factory=dict)  # since when, by pump
    blind_tanks: Mapping[str, BlindTank] = field(default_factory=dict)
    taken_back: Mapping[str, str] = field(default_factory=dict)  # why, by device that is blind
    weakened_s: Mapping[str, float] = field(default_factory=dict)  # each tank's latest fault
    resets: tuple[str, ...] = ()  # the operators' resets that have been acted on
    history_lost: bool = False  # there was a run before this one, and its timers are gone
