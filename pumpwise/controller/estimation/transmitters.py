"""Follow a level transmitter against the flows, and tell when it sticks, jumps or recovers."""

from dataclasses import dataclass
from math import exp, inf

from pumpwise.controller.scan.level_validation import JUMP, in_range, largest_step_m
from pumpwise.controller.scan.rules import TankLimits

# Shares of a tank's height.
_DEADBAND = 0.002  # with its scatter, a reading that stays within this has not moved
_SHOULD_SHOW = 0.03  # a level that was due to move this far, beyond all tolerance, has stuck
_TRACKED = 0.04  # it must follow the flows over this distance to be believed again
_THAWED = 0.02  # a frozen one that moves this far, and smoothly, is not frozen
_AT_AN_END = 0.02

_MOST_SLACK_PER_S = 0.05 / 3600  # of it, for flows that are hardly known

_SMOOTH_S = 60
_LONG_STILL_S = 3600  # flows seldom balance for this long
_STILL_S = 120
_SCATTER_S = 900
_SCATTERS = 4
_STEPS = 3  # of a coarse transmitter's resolution
_CAUGHT_UP = 0.3  # of a step, which the flows had called for while it stood still
_LOST_MS = 1e9  # the tolerance of flows that cannot be known


@dataclass
class Transmitter:
    """What is known of one transmitter. It is kept in the journal."""

    estimate_m: float  # the filtered reading or, while that is not believed, dead reckoning
    fault: str = ""
    offset_m: float = 0.0  # how far the reading is known to be out
    lost_m: float = 0.0  # a fall that the balance has yet to be told of
    leap_m: float = 0.0  # a false move of the reading that its witnesses have yet to be told of
    smooth_m: float | None = None  # the filtered reading, believed or not
    wild_m: float | None = None  # its last reading, if that was out of range
    unread_s: float = 0.0
    unread_doubt_m: float = 0.0  # how far dead reckoning may have strayed in that time
    doubt_m: float = 0.0  # and since it was last believed
    agreed_s: float = 0.0  # for how long a condemned reading has been where it is reckoned to be
    recent_m: tuple[float, ...] = ()  # the last two readings
    noise_m: float = 0.0
    resolution_m: float = inf  # its smallest change
    # Since it last moved: where it stands, for how long, and what the flows say of that time.
    mean_m: float = 0.0
    still_m: float = 0.0
    deadband_m: float = 0.0
    still_s: float = 0.0
    exact_s: float = 0.0  # without even a flicker
    due_m: float = 0.0
    due_up_m: float = 0.0
    due_down_m: float = 0.0
    could_rise_m: float = 0.0  # at the worst
    could_fall_m: float = 0.0
    # Since it was last tested for tracking.
    track_from_m: float = 0.0
    track_due_m: float = 0.0
    tracks: bool = False

    @property
    def is_usable(self) -> bool:
        """Whether it is being read, and is believed."""
        return not self.fault and not self.unread_s and self.smooth_m is not None

    @property
    def may_be_stuck(self) -> bool:
        """Whether it has stood still against the flows, though not yet for long."""
        return (
            self.still_s > 3 * _STILL_S
            and max(self.due_up_m, self.due_down_m) > 3 * self.deadband_m
        )

    @property
    def unshown_rise_m(self) -> float:
        """How far the water may have risen if the reading has stuck. While the flows nearly balance
        nothing can tell, until the guard stops the pumps for this and the level has to move."""
        if self.still_s >= _LONG_STILL_S:
            return self.could_rise_m
        return max(self.due_m, 0.0) if self.may_be_stuck else 0.0

    def update(
        self,
        tank: TankLimits,
        raw_m: float | None,
        dt_s: float,
        rate_ms: float,
        tolerance_ms: float,
        frozen_s: float,
    ) -> float | None:
        """Take a reading, and the rate at which the flows say that the level moves.

        Returns how far the filtered reading moved, or None if that says nothing of the water.
        """
        tolerance_ms = min(tolerance_ms, _LOST_MS)
        due_m, before_m = rate_ms * dt_s, self.smooth_m
        self.estimate_m = min(max(self.estimate_m + due_m, 0.0), tank.top_m)
        self.doubt_m = min(self.doubt_m + tolerance_ms * dt_s, tank.top_m)
        if before_m is not None:
            # A full tank cannot rise, nor an empty one fall.
            room_m = (
                max(tank.top_m - self.estimate_m, 0.0),
                max(self.estimate_m - tank.floor_m, 0.0),
            )
            self.smooth_m = before_m + min(max(due_m, -room_m[1]), room_m[0])
        if raw_m is None or not in_range(tank, raw_m):
            self.wild_m = self.wild_m if raw_m is None else raw_m
            self.unread_s += dt_s
            self.unread_doubt_m += tolerance_ms * dt_s
            return None
        gap_s, self.unread_s, was_believed = self.unread_s, 0.0, not self.fault
        step_m = 0.0 if self.smooth_m is None else raw_m - self.smooth_m
        most_m = largest_step_m(tank, gap_s + dt_s, self.noise_m)
        at_once_m = largest_step_m(tank, dt_s, self.noise_m)
        # One that only creeps back into range has not been mended.
        crept, self.wild_m = self.wild_m is not None and abs(raw_m - self.wild_m) <= at_once_m, None
        if (self.fault or crept) and dt_s:  # 0 after a restart, over which nothing was reckoned
            # A failed one is often unplugged to be mended, and its step back must not be missed.
            most_m = min(most_m, at_once_m + self.unread_doubt_m)
        stepped, self.unread_doubt_m = abs(step_m) > most_m, 0.0
        if stepped:
            self._stepped(tank, raw_m, step_m)
        elif self.fault and gap_s > _SMOOTH_S:  # the water has moved, and the reading is still out
            self.estimate_m = min(max(self.estimate_m + step_m, 0.0), tank.top_m)
        fresh = stepped or before_m is None or gap_s > _SMOOTH_S
        if fresh or self.smooth_m is None:
            self.smooth_m, self.recent_m = raw_m, ()
            self._begin_stillness(raw_m)
            self.mean_m, self.track_from_m, self.track_due_m = raw_m, raw_m, 0.0
        else:
            self.smooth_m += _share(dt_s, _SMOOTH_S) * step_m
            if self.fault:  # or a witness would lag behind a reading that has stuck
                self.leap_m = _share(dt_s, _SMOOTH_S) * step_m
            self._watch_stillness(tank, raw_m, dt_s, due_m, tolerance_ms * dt_s, frozen_s)
            self._watch_tracking(tank, due_m)
            self._watch_agreement(tank, dt_s)
        self._measure_noise(raw_m, dt_s)
        if self.fault:
            return None
        if not was_believed:  # the filter's catching up is no movement of the water
            self.smooth_m = raw_m
        self.estimate_m, self.doubt_m = self.smooth_m, 0.0
        return None if fresh or before_m is None or not was_believed else self.smooth_m - before_m

    def condemn(self, fault: str, offset_m: float) -> None:
        """Stop believing it, on other evidence that it reads `offset_m` too high."""
        self.fault, self.offset_m, self.tracks = fault, offset_m, False
        self.estimate_m, self.doubt_m = max(self.estimate_m - offset_m, 0.0), abs(offset_m) / 2

    def acquit(self) -> None:
        """Believe it again."""
        self.fault, self.offset_m, self.tracks = "", 0.0, False
        if self.smooth_m is not None:
            self.estimate_m = self.smooth_m
            self._begin_stillness(self.smooth_m)

    def _stepped(self, tank: TankLimits, raw_m: float, step_m: float) -> None:
        """Water cannot do that, so the transmitter has just failed, or just been mended."""
        self.leap_m = step_m
        undone = self.offset_m * step_m < 0 and abs(step_m / self.offset_m) >= 0.5
        catches_up = self.still_s > _SCATTER_S and self.due_m / step_m > _CAUGHT_UP
        if self.still_s >= _LONG_STILL_S:
            catches_up |= -self.could_fall_m <= step_m <= self.could_rise_m
        if self.fault and abs(raw_m - self.estimate_m) <= JUMP * tank.height_m:
            self.fault, self.offset_m = "", 0.0
        elif catches_up and not self.fault:  # it had stuck, and that had not yet been found
            self.fault = "frozen"
        elif self.fault == "frozen" or (undone and abs(step_m / self.offset_m) <= 2):
            self.offset_m = 0.0  # it has yet to show that it tracks
        elif undone and self.fault == "drifting":
            self.offset_m = 0.0  # it drifted further after it was found out
        else:
            self.fault, self.offset_m = "off by a sudden step", self.offset_m + step_m
        self.tracks = False

    def _measure_noise(self, raw_m: float, dt_s: float) -> None:
        if self.recent_m and raw_m != self.recent_m[-1]:
            self.resolution_m = min(self.resolution_m, abs(raw_m - self.recent_m[-1]))
        if len(self.recent_m) == 2:
            # The second difference is blind to a steady rise; for white noise it is about 2 sigma.
            bend_m = abs(raw_m - 2 * self.recent_m[1] + self.recent_m[0]) / 2
            self.noise_m += _share(dt_s, _SCATTER_S) * (bend_m - self.noise_m)
        self.recent_m = (*self.recent_m[-1:], raw_m)

    def _begin_stillness(self, level_m: float) -> None:
        self.still_m = level_m
        self.still_s = self.exact_s = self.due_m = self.due_up_m = self.due_down_m = 0.0
        self.could_rise_m = self.could_fall_m = 0.0

    def _watch_stillness(
        self,
        tank: TankLimits,
        raw_m: float,
        dt_s: float,
        due_m: float,
        tolerance_m: float,
        frozen_s: float,
    ) -> None:
        self.mean_m += _share(dt_s, _STILL_S) * (raw_m - self.mean_m)
        self.deadband_m = deadband_m = _DEADBAND * tank.height_m + _SCATTERS * self.noise_m / 2
        unchanged = self.recent_m[-1:] == (raw_m,)
        if abs(self.mean_m - self.still_m) > deadband_m and not unchanged:
            near = abs(raw_m - self.estimate_m) <= JUMP * tank.height_m
            if self.fault == "frozen" and near and abs(raw_m - self.still_m) > 2 * deadband_m:
                self.acquit()
            self._begin_stillness(self.mean_m)
            return
        if unchanged:
            self.still_m = self.mean_m  # the mean is only catching up
        self.still_s += dt_s
        self.exact_s = self.exact_s + dt_s if unchanged else 0.0
        self.due_m += due_m
        self.due_up_m = max(self.due_up_m + due_m - tolerance_m, 0.0)
        self.due_down_m = max(self.due_down_m - due_m - tolerance_m, 0.0)
        slack_m = min(tolerance_m, _MOST_SLACK_PER_S * tank.height_m * dt_s)
        self.could_rise_m = max(self.could_rise_m + due_m + slack_m, 0.0)
        self.could_fall_m = max(self.could_fall_m - due_m + slack_m, 0.0)
        if self.still_m >= tank.top_m - _AT_AN_END * tank.height_m:  # what comes in goes over
            self.due_m, self.due_up_m = min(self.due_m, 0.0), 0.0
        elif self.still_m <= tank.floor_m + _AT_AN_END * tank.height_m:
            self.due_m, self.due_down_m = max(self.due_m, 0.0), 0.0
        least_m = _SHOULD_SHOW * tank.height_m + deadband_m
        if self.exact_s >= frozen_s:  # not even a flicker, which is damning unless it is coarse
            least_m = min(least_m, max(least_m / 3, _STEPS * self.resolution_m))
        overdue = max(self.due_up_m, self.due_down_m) > least_m
        if overdue and self.still_s >= frozen_s and not self.fault:
            self.fault, self.offset_m, self.tracks = "frozen", 0.0, False
            self.estimate_m = min(max(self.still_m + self.due_m, 0.0), tank.top_m)

    def _watch_agreement(self, tank: TankLimits, dt_s: float) -> None:
        """A false echo fades away with no step back."""
        near = abs(self.mean_m - self.estimate_m) < _THAWED * tank.height_m
        self.agreed_s = self.agreed_s + dt_s if self.offset_m and near else 0.0
        if self.agreed_s >= _SCATTER_S and self.tracks:
            self.acquit()

    def _thaw(self, tank: TankLimits) -> None:
        """It moves again with no step, so it never stuck: a drift or leak cancelled the flows."""
        apart_m = self.mean_m - self.estimate_m
        if apart_m > JUMP * tank.height_m:
            self.fault, self.offset_m = "drifting", apart_m
        else:
            self.acquit()
            self.lost_m = max(-apart_m, 0.0)

    def _watch_tracking(self, tank: TankLimits, due_m: float) -> None:
        self.track_due_m += due_m
        moved_m = self.mean_m - self.track_from_m
        if self.fault == "frozen" and abs(moved_m) > _THAWED * tank.height_m + self.deadband_m:
            self._thaw(tank)
        if max(abs(self.track_due_m), abs(moved_m) / 2) < _TRACKED * tank.height_m:
            return
        self.tracks = bool(self.track_due_m) and 0.5 <= moved_m / self.track_due_m <= 2
        self.track_from_m, self.track_due_m = self.mean_m, 0.0
        if self.fault and self.tracks and not self.offset_m:
            self.acquit()


def _share(dt_s: float, memory_s: float) -> float:
    return 1 - exp(-dt_s / memory_s)
