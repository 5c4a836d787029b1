"""Tell a false zone meter from an unusual demand: only a demand moves the tanks."""

from collections.abc import Sequence
from dataclasses import dataclass

from pumpwise.config.signals import Signal
from pumpwise.controller.estimation.evidence import Evidence
from pumpwise.controller.estimation.expectation import METER_ERROR, Expectation
from pumpwise.controller.estimation.tank_monitor import TankMonitor
from pumpwise.controller.estimation.water_balance import AREA_ERROR, Interval
from pumpwise.controller.site_model import SiteModel

_FLOOR = 0.01  # of the tanks' height
_UNEXPLAINED = 0.35  # of the tanks' error, which the meter may leave and still be its cause
_SEEN = 0.95  # of a zone: where its tanks are all believed, how they share it does not matter


@dataclass
class _Test:
    """Since a meter left its forecast. Volumes are positive where it reads too high."""

    departure_m3: float = 0.0
    error_m3: float = 0.0
    tolerance_m3: float = 0.0
    stored_m3: float = 0.0
    span_s: float = 0.0


class ZoneMeterMonitor:
    """Holds each zone meter that is far from its forecast against all the tanks that feed it."""

    def __init__(self, model: SiteModel, evidence: Evidence, tanks: TankMonitor) -> None:
        self._model, self._evidence, self._tanks = model, evidence, tanks
        self._names = [tank.name for tank in model.layout.tanks]
        self._tests: dict[str, _Test] = {}

    def update(self, expected: Expectation, intervals: Sequence[Interval | None]) -> None:
        """Add one scan's balances, which follow the order of the model's groups."""
        for z, zone in enumerate(self._model.layout.zones):
            test = self._tests.pop(zone, _Test())
            if expected.odd_m3s[z]:
                self._add(z, zone, test, expected, intervals)

    def _add(
        self,
        z: int,
        zone: str,
        test: _Test,
        expected: Expectation,
        intervals: Sequence[Interval | None],
    ) -> None:
        signal = str(Signal("zone", zone, "demand_m3s"))
        more_m3s = float(expected.odd_m3s[z])
        seen = [
            (group, at, [self._names[i] for i in group.tanks])
            for group, at in zip(self._model.influence.groups, intervals, strict=True)
            if at and at.can_gain and at.can_lose and signal in at.flows.zone_shares
        ]
        seen = [each for each in seen if not self._tanks.any_may_be_stuck(each[2])]
        is_whole = sum(at.flows.zone_shares[signal][0] for _, at, _ in seen) >= _SEEN
        for _, at, names in seen:
            balance, flows = self._tanks.balance_of(names[0]), at.flows
            share, own_m3s = flows.zone_shares[signal]
            tolerance_m3s = flows.tolerance_m3s + flows.doubt_m3s
            if is_whole:
                tolerance_m3s += METER_ERROR * share * float(expected.demand_m3s[z]) - own_m3s
            if more_m3s < 0:
                tolerance_m3s += balance.tolerated_leakage * flows.usual_demand_m3s
            test.departure_m3 += share * more_m3s * at.dt_s
            test.error_m3 += at.error_m3 + balance.normal_m3s * at.dt_s
            test.tolerance_m3 += tolerance_m3s * at.dt_s
            test.stored_m3 += at.stored_m3
            test.span_s += at.dt_s / len(seen)
        excess_m3 = (test.error_m3 if more_m3s > 0 else -test.error_m3) - test.tolerance_m3
        if not seen or excess_m3 <= 0:
            return
        floor_m3 = sum(self._tanks.floor_m3(group, _FLOOR) for group, _, _ in seen)
        is_out = excess_m3 > floor_m3 + AREA_ERROR * abs(test.stored_m3)
        if is_out and abs(test.error_m3 - test.departure_m3) < _UNEXPLAINED * abs(test.error_m3):
            error_m3h = abs(test.error_m3) / test.span_s * 3600
            self._evidence.habit(signal).failure = (
                f"The flow meter of zone {zone} is about {error_m3h:.0f} m3/h at odds with the "
                "levels."
            )
            for _, _, names in seen:
                self._tanks.excuse(names)
        else:
            self._tests[zone] = test
