"""All that a scan needs to know of a site: plain data, so that a decision can be replayed."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from pumpwise.config.assets import LevelControl
from pumpwise.config.control import Control
from pumpwise.config.overrides import Mode
from pumpwise.config.signals import Signal
from pumpwise.hydraulics.plant import Setting

_RUN_DOWN_S = 10  # a drive keeps delivering while it ramps down
_USUAL_HEIGHT_M = 8.0
_MOST_AHEAD = 0.15  # of the band, so that a small tank's two ends never meet


@dataclass(frozen=True, kw_only=True)
class TankLimits:
    """A tank's size, its band, and the pumps that can protect it."""

    floor_m: float
    top_m: float
    low_m: float
    high_m: float
    initial_m: float
    spills: bool = False
    rise_ms: float = 0.0  # the fastest that its level can move
    fall_ms: float = 0.0
    fillers: tuple[str, ...] = ()  # pumps; first, the one that gives it most for its power
    in_service: bool = True
    filter_s: float = 0.0  # the time constant that takes the ripple out of its level
    release_m: float = 0.0  # the least fall that lets a pump start again after a high level

    @property
    def span_m(self) -> float:
        return self.high_m - self.low_m

    @property
    def height_m(self) -> float:
        """What the thresholds on its level are shares of. Some models measure levels from a datum
        far below the water, such as the ground under a tower."""
        return min(self.top_m, max(self.top_m - self.floor_m, _USUAL_HEIGHT_M))

    @property
    def empty_m(self) -> float:
        """The level at which a pump that draws from it takes in air."""
        return self.floor_m + 0.01 * self.height_m

    @property
    def may_fill(self) -> bool:
        """It just shuts its inlet when full, which harms only a pump with no other outlet."""
        return not self.spills and self.high_m >= self.top_m - 0.01

    def lag_s(self, scan_s: float) -> float:
        """How far the filtered level runs behind. Scans that are far apart are not filtered."""
        return max(self.filter_s - scan_s, 0.0)

    def ahead_m(self, scan_s: float) -> tuple[float, float]:
        """How far the level can fall, and rise, before the next scan's command has its effect."""
        ahead_s, most_m = 2 * scan_s + _RUN_DOWN_S + self.lag_s(scan_s), _MOST_AHEAD * self.span_m
        return min(self.fall_ms * ahead_s, most_m), min(self.rise_ms * ahead_s, most_m)


@dataclass(frozen=True, kw_only=True)
class PumpLimits:
    """A pump's range, its limits of wear, and the tanks that it acts on."""

    device: str
    speed: tuple[float, float] = (1.0, 1.0)
    ramp_per_s: float = 0.05
    max_starts: int | None = None
    min_run_s: float = 0.0
    min_rest_s: float = 0.0
    in_service: bool = True
    banned_s: tuple[tuple[int, int], ...] = ()  # after local midnight
    top_kw: float = 0.0
    fills: tuple[str, ...] = ()
    drains: tuple[str, ...] = ()
    local: LevelControl | None = None
    least_rest_s: float = 0.0  # that the motor gets, whoever asks
    follow_s: float | None = None  # if it has a time of its own to start or stop in
    top_m3s: float = 0.0
    holds_a_stop: bool = False  # its bare drive stays disabled after a stop, with its run word set
    neighbours: tuple[str, ...] = ()  # pumps that must not switch at the same moment
    twin: str = ""  # the first of the pumps that are just like it, and share its duty
    parallel: tuple[str, ...] = ()  # other pumps between the same two manifolds
    tankless_zone: tuple[str, ...] = ()  # its customers, if only a pressure loop can serve them
    pressure_setpoint_m: float | None = None

    def in_range(self, speed: float) -> float:
        """The nearest speed that it can run at; off, and anything that is no number, is 0."""
        return min(max(speed, self.speed[0]), self.speed[1]) if speed > 0 else 0.0

    def power_kw(self, speed: float) -> float:
        """Its power by the affinity laws."""
        return self.top_kw * (speed / self.speed[1]) ** 3

    def flow_m3s(self, speed: float) -> float:
        """Its flow by the affinity laws. Against a static lift it gives less."""
        return self.top_m3s * speed / self.speed[1]


@dataclass(frozen=True, kw_only=True)
class ValveLimits:
    """A valve's range, its limit of moves, and the pumps that it goes round."""

    device: str
    setting: tuple[float, float] | None = None
    widest: Setting = "open"  # the end of `setting` that passes the most water
    may_close: bool = True
    max_moves: int | None = None
    local: LevelControl | None = None
    bypasses: tuple[str, ...] = ()  # pumps whose flow comes back through it while it is open
    pumps: tuple[str, ...] = ()  # those that pipes join it to, with no tank between

    def in_range(self, value: Setting) -> Setting:
        """The nearest value that it can take."""
        if value == "closed" and self.may_close:
            return "closed"
        if self.setting is None or isinstance(value, str) or value != value:
            return self.widest
        return min(max(value, self.setting[0]), self.setting[1])


@dataclass(frozen=True, kw_only=True)
class StationLimits:
    """What a station's pumps may do together."""

    max_running: int | None = None
    power_kw: float | None = None
    flow_m3s: float | None = None
    hard: bool = False  # not even supply may pass those two


@dataclass(frozen=True, kw_only=True)
class WorksLimits:
    """The pumps of a source or a station whose flow is kept steady."""

    pumps: tuple[str, ...]
    ramp_s: float = 0.0  # over which a planned change of speed is spread
    least_m3s: float = 0.0


@dataclass(frozen=True, kw_only=True)
class SensorLimits:
    """A pressure sensor's limits, and the pumps that act on it."""

    low_m: float | None = None
    high_m: float | None = None
    rises_m: Mapping[str, float] = field(default_factory=dict)  # by pump, the strongest first
    suction_of: Mapping[str, float] = field(default_factory=dict)  # how far each pump draws it down


@dataclass(frozen=True, kw_only=True)
class Rules:
    """A site's limits and wiring. A field that an older journal lacks protects nothing by default,
    so that the journal replays as it was decided."""

    mode: Mode
    timezone: str
    control: Control
    tanks: Mapping[str, TankLimits]
    pumps: Mapping[str, PumpLimits]
    valves: Mapping[str, ValveLimits]
    stations: Mapping[str, tuple[str, ...]]
    station_caps_kw: Mapping[str, float]  # those that are not hard
    least_pressure_m: Mapping[str, float]  # by sensor; `sensors` has the rest
    devices: Mapping[str, tuple[Signal, ...]]
    station_limits: Mapping[str, StationLimits] = field(default_factory=dict)
    sensors: Mapping[str, SensorLimits] = field(default_factory=dict)
    read_only: tuple[str, ...] = ()  # devices that lack a tag without which nothing is written
    toggled: tuple[str, ...] = ()  # devices whose heartbeat is one bit
    works: Mapping[str, WorksLimits] = field(default_factory=dict)

    @cached_property
    def links(self) -> Mapping[str, PumpLimits | ValveLimits]:
        return {**self.pumps, **self.valves}

    @cached_property
    def links_on(self) -> Mapping[str, tuple[str, ...]]:
        return {
            device: tuple(name for name, link in self.links.items() if link.device == device)
            for device in self.devices
        }

    @cached_property
    def pressure_loops(self) -> frozenset[str]:
        """The pumps whose speed is never scheduled, since no tank stands behind them."""
        return frozenset(name for name, pump in self.pumps.items() if pump.tankless_zone)

    @cached_property
    def device_of(self) -> Mapping[Signal, str]:
        return {signal: name for name, signals in self.devices.items() for signal in signals}

    @cached_property
    def assets_with(self) -> Mapping[tuple[str, str], list[str]]:
        """By the kind and the field of a signal."""
        found: dict[tuple[str, str], list[str]] = defaultdict(list)
        for signal in self.device_of:
            found[signal.kind, signal.field].append(signal.asset)
        return dict(found)

    def is_bare(self, device: str) -> bool:
        """True of a drive with no PLC in front, so with no level control of its own."""
        return Signal("device", device, "heartbeat") not in self.device_of

    def tanks_of(self, link: str) -> set[str]:
        """The tanks that must be seen if this link is to be run safely."""
        limits = self.links[link]
        tanks = {limits.local.tank} if limits.local else set()
        return tanks.union(limits.fills, limits.drains) if isinstance(limits, PumpLimits) else tanks
