"""What an emulated PLC decides: whom it follows, its own level control and its interlock."""

from dataclasses import dataclass
from math import inf

from pumpwise.config.assets import LevelControl, Pump

NO_FLOW_M3S = 1e-5
_NO_FLOW_TRIP_S = 120
_LOCKOUT_S = 900


@dataclass
class Handshake:
    """Follows the daemon while permitted, requested and hearing a heartbeat."""

    watchdog_s: float
    permit: bool = True
    remote: bool = False
    _heartbeat: float = 0.0
    _heard_s: float = -inf

    def judge(self, time_s: float, heartbeat: float, request: float) -> None:
        """Called as a step begins, so that one beat a step is enough however long the step."""
        if heartbeat != self._heartbeat:
            self._heartbeat, self._heard_s = heartbeat, time_s
        self.remote = self.permit and request == 1 and time_s - self._heard_s < self.watchdog_s

    def restart(self) -> None:
        self.remote, self._heartbeat, self._heard_s = False, 0.0, -inf


def level_calls(control: LevelControl, level_m: float, is_on: bool) -> bool:
    """Whether level control wants its pump on or its valve open."""
    if level_m < control.on_below_m:
        return not control.invert
    if level_m > control.off_above_m:
        return control.invert
    return is_on


@dataclass
class Drive:
    """A pump's starter or inverter, and the PLC's logic for it."""

    pump: Pump
    ramp_s: float
    speed: float = 0.0
    target: float = 0.0
    switched_s: float = -inf
    _dry_s: float = 0.0
    _locked_until_s: float = -inf

    def within_range(self, speed: float) -> float:
        low, high = self.pump.speed
        return min(speed, high) if speed > low else low  # NaN too gives the low end

    def local_speed(self, control: LevelControl, level_m: float, time_s: float) -> float:
        """Level control keeps the pump's run and rest times."""
        is_on = self.speed > 0
        least_min = self.pump.min_run_min if is_on else self.pump.min_rest_min
        if time_s - self.switched_s >= least_min * 60:
            is_on = level_calls(control, level_m, is_on)
        return self.within_range(control.speed or inf) if is_on else 0.0

    def locked_out(self, time_s: float) -> bool:
        return time_s < self._locked_until_s

    def move(self, target: float, time_s: float) -> None:
        """One second's move. A start goes straight to the least speed, and a stop coasts."""
        self.target = target
        if target == self.speed:
            return
        if target == 0 or self.speed == 0:
            self.switched_s = time_s
            self.speed = target and self.pump.speed[0]
        elif abs(target - self.speed) * self.ramp_s <= 1 + 1e-9:
            self.speed = target
        else:
            self.speed += (1 if target > self.speed else -1) / self.ramp_s

    def watch_flow(self, flow_m3s: float, time_s: float, span_s: float) -> None:
        """The interlock against running dry or against a shut main."""
        self._dry_s = self._dry_s + span_s if self.speed and flow_m3s < NO_FLOW_M3S else 0.0
        if self._dry_s >= _NO_FLOW_TRIP_S:
            self._locked_until_s = time_s + span_s + _LOCKOUT_S
