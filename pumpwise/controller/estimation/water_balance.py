"""The water balance of a group of tanks, as two CUSUM tests: water from nowhere, and water lost."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import exp

from pumpwise.controller.estimation.expectation import GroupFlows
from pumpwise.steps import DAY_S

AREA_ERROR = 0.15  # of a change in volume: tanks are seldom quite as drawn
# Of the group's usual demand: the leakage that raises nothing, before and after it is known.
_ANY_LEAKAGE, _MORE_LEAKAGE = 0.15, 0.08
_LEARNT_S, _LEAKAGE_MEMORY_S = DAY_S, 7 * DAY_S
_RATE_S = 900
_MENDED_S = 2700


@dataclass
class Cusum:
    """The excess of an error over its tolerance since that was last nil, and what went with it."""

    excess_m3: float = 0.0
    error_m3: float = 0.0
    stored_m3: float = 0.0
    span_s: float = 0.0
    by_tank_m3: dict[str, float] = field(default_factory=dict)
    by_meter_m3: dict[str, float] = field(default_factory=dict)  # the error that each could explain

    def exceeds(self, floor_m3: float) -> bool:
        """Whether the excess is more than noise and a wrongly drawn tank could make."""
        return self.excess_m3 > floor_m3 + AREA_ERROR * abs(self.stored_m3)

    @property
    def worst_tank(self) -> str:
        """The tank that shows most of the error."""
        return max(self.by_tank_m3, key=self.by_tank_m3.__getitem__)

    def false_meter(self) -> str | None:
        """The meter without which the error would be least, if that is under half of it."""
        left_m3 = {signal: abs(self.error_m3 - m3) for signal, m3 in self.by_meter_m3.items()}
        best = min(left_m3, key=left_m3.__getitem__, default=None)
        return best if best and left_m3[best] < self.error_m3 / 2 else None


@dataclass(frozen=True, kw_only=True)
class Interval:
    """What a group gained in one scan, beside what its flows account for."""

    dt_s: float
    stored_m3: float
    flows: GroupFlows
    errors_m3: Mapping[str, float]  # by tank
    departures_m3s: Mapping[str, float]  # by meter: its inflow, less what is usual by the model
    can_lose: bool  # no tank may be spilling
    can_gain: bool  # none is empty, when its customers would draw less than they ask for

    @property
    def error_m3(self) -> float:
        """The residual: positive for water from nowhere."""
        return self.stored_m3 - self.flows.inflow_m3s * self.dt_s


@dataclass
class Balance:
    """What is known of one group's balance. It is kept in the journal."""

    gain: Cusum = field(default_factory=Cusum)
    loss: Cusum = field(default_factory=Cusum)
    slight_loss: Cusum = field(default_factory=Cusum)  # with no allowance for unknown leakage
    rate_m3s: float = 0.0  # of the error, lately
    tolerance_m3s: float = 0.0  # of a loss, lately
    leakage_m3s: float = 0.0  # the loss that is normal here
    learnt_s: float = 0.0
    losing: str = ""  # the tank that a standing loss is put down to
    lost_m3: float = 0.0  # since that began
    size_m3s: float = 0.0  # when it was last seen
    mended_s: float = 0.0

    @property
    def loss_m3s(self) -> float:
        """The recent loss, beyond what is normal."""
        return max(-self.rate_m3s - self.normal_m3s, 0.0)

    @property
    def normal_m3s(self) -> float:
        """The leakage that is taken as normal, once there has been time to learn it."""
        return max(self.leakage_m3s, 0.0) if self.learnt_s >= _LEARNT_S else 0.0

    @property
    def tolerated_leakage(self) -> float:
        """The share of the usual demand that may be lost, beyond what is normal."""
        return _MORE_LEAKAGE if self.learnt_s >= _LEARNT_S else _ANY_LEAKAGE

    @property
    def known_loss_m3s(self) -> float:
        """The normal leakage, and any standing loss."""
        return self.normal_m3s + (self.loss_m3s if self.losing else 0.0)

    def update(self, interval: Interval) -> None:
        """Add one scan's evidence."""
        flows, dt_s, error_m3 = interval.flows, interval.dt_s, interval.error_m3
        tolerance_m3s = flows.tolerance_m3s + flows.doubt_m3s
        loss_tolerance_m3s = tolerance_m3s + self.tolerated_leakage * flows.usual_demand_m3s
        if interval.can_gain:
            self.gain = _added(self.gain, interval, 1, error_m3, tolerance_m3s)
        if not interval.can_lose:
            return
        lost_m3 = -error_m3 - self.normal_m3s * dt_s
        self.slight_loss = _added(self.slight_loss, interval, -1, lost_m3, tolerance_m3s)
        share = 1 - exp(-dt_s / _RATE_S)
        self.rate_m3s += share * (error_m3 / dt_s - self.rate_m3s)
        self.tolerance_m3s += share * (loss_tolerance_m3s - self.tolerance_m3s)
        if self.losing:
            self._follow_loss(interval, lost_m3)
            return
        self.loss = _added(self.loss, interval, -1, lost_m3, loss_tolerance_m3s)
        if not flows.doubt_m3s:
            self.learnt_s += dt_s
            # Each scan counts for no more than is tolerated, so that a burst is never learnt.
            most_m3s = self.normal_m3s + loss_tolerance_m3s
            seen_m3s = min(max(-self.rate_m3s, -tolerance_m3s), most_m3s)
            share = dt_s / min(self.learnt_s, _LEAKAGE_MEMORY_S)
            self.leakage_m3s += share * (seen_m3s - self.leakage_m3s)
        if self.slight_loss.span_s > _LEARNT_S:  # no drift that slow could matter within a day
            self.slight_loss = Cusum()

    def add_loss(self, tank: str, lost_m3: float) -> None:
        """Count water that went missing while a tank's level was not believed."""
        self.lost_m3 += lost_m3
        tests = (self.slight_loss,) if self.losing else (self.loss, self.slight_loss)
        for test in tests if lost_m3 else ():
            test.excess_m3 += lost_m3 / 2  # the rest may be the error of dead reckoning
            test.error_m3 += lost_m3
            test.span_s += _MENDED_S
            test.by_tank_m3[tank] = test.by_tank_m3.get(tank, 0.0) + lost_m3

    def begin_loss(self) -> None:
        """Take the loss test's excess as a standing loss."""
        self.losing, self.lost_m3, self.mended_s = self.loss.worst_tank, self.loss.error_m3, 0.0
        self.size_m3s = max(self.loss.error_m3 / self.loss.span_s, self.loss_m3s)
        self.forget()

    def accept_loss(self) -> None:
        """Take the present loss as normal, on an operator's word."""
        if self.losing:
            self.leakage_m3s, self.learnt_s = -self.rate_m3s, _LEARNT_S
        self.losing, self.slight_loss = "", Cusum()
        self.forget()

    def forget(self) -> None:
        """Begin both tests afresh."""
        self.gain, self.loss = Cusum(), Cusum()

    def _follow_loss(self, interval: Interval, lost_m3: float) -> None:
        self.lost_m3 += lost_m3
        # Ended only well inside the tolerance, or a steady loss would come and go with the pumps.
        least_m3s = 0.5 * min(self.tolerance_m3s, 0.25 * interval.flows.usual_demand_m3s + 1e-4)
        slack_m3s = 0.5 * self.tolerance_m3s if self.mended_s > 0 else 0.0
        quiet = self.loss_m3s < max(least_m3s, slack_m3s)
        self.mended_s = self.mended_s + interval.dt_s if quiet else 0.0
        if self.loss_m3s > self.tolerance_m3s:
            self.size_m3s = self.loss_m3s
        if self.mended_s >= _MENDED_S:
            self.losing, self.slight_loss = "", Cusum()


def _added(
    test: Cusum, interval: Interval, sign: int, error_m3: float, tolerance_m3s: float
) -> Cusum:
    test.excess_m3 += error_m3 - tolerance_m3s * interval.dt_s
    if test.excess_m3 <= 0:
        return Cusum()
    test.error_m3 += error_m3
    test.stored_m3 += interval.stored_m3
    test.span_s += interval.dt_s
    for tank, tank_m3 in interval.errors_m3.items():
        test.by_tank_m3[tank] = test.by_tank_m3.get(tank, 0.0) + sign * tank_m3
    for signal, departure_m3s in interval.departures_m3s.items():
        explained_m3 = -sign * departure_m3s * interval.dt_s
        test.by_meter_m3[signal] = test.by_meter_m3.get(signal, 0.0) + explained_m3
    return test
