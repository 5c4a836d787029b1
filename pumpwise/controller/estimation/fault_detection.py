"""Weigh each scan's readings against one another, and say what is believed and what has failed."""

from collections.abc import Mapping

import numpy as np

from pumpwise.config.overrides import Override
from pumpwise.controller.estimation.evidence import Evidence
from pumpwise.controller.estimation.expectation import Expectation, Reconciler
from pumpwise.controller.estimation.pressure_monitor import PressureMonitor
from pumpwise.controller.estimation.pump_monitor import PumpMonitor
from pumpwise.controller.estimation.tank_monitor import TankMonitor
from pumpwise.controller.estimation.zone_meters import ZoneMeterMonitor
from pumpwise.controller.scan.diagnosis import Diagnosis
from pumpwise.controller.scan.inputs import ScanContext
from pumpwise.controller.scan.state import ScanState
from pumpwise.controller.site_model import SiteModel

_LONGEST_SCAN_S = 900  # over a longer one, nobody knows what the pumps did


class FaultDetector:
    """Finds failed instruments, lost water and pumps that deliver nothing.

    Call `update` after each scan; `diagnosis` is then ready for the next. Close it when done.
    """

    def __init__(self, model: SiteModel, evidence: Evidence) -> None:
        self._model, self.evidence = model, evidence
        evidence.keep_only(model)
        self._reconciler = Reconciler(model)
        self._tanks = TankMonitor(model, evidence)
        self._pressures = PressureMonitor(model, evidence, self._tanks)
        self._pumps = PumpMonitor(model, evidence, self._tanks)
        self._zone_meters = ZoneMeterMonitor(model, evidence, self._tanks)
        self.diagnosis = self._diagnosis()

    def update(
        self,
        context: ScanContext,
        state: ScanState,
        forecast_m3s: Mapping[str, float],
        resets: tuple[Override, ...] = (),
    ) -> None:
        """Take one scan's readings, and the operators' new resets."""
        for entry in resets:
            if entry.tank:
                self._tanks.reset(entry.tank)
            if entry.pump:
                self._pumps.reset(entry.pump)
        expected = None
        if context.dt_s <= _LONGEST_SCAN_S:
            levels_m = np.array([state.levels[t.name].level_m for t in self._model.layout.tanks])
            failed = self.diagnosis.failed_meters
            expected = self._reconciler.expect(context, state, forecast_m3s, levels_m, failed)
        moved_m = self._tanks.follow_levels(context, state, expected)
        if expected and context.dt_s:
            self._weigh(context, state, expected, moved_m)
        self.diagnosis = self._diagnosis()

    def is_sound(self, tank: str) -> bool:
        """Whether nothing casts doubt on a tank's level, so that it may be learnt from."""
        return self._tanks.is_sound(tank)

    def close(self) -> None:
        """Free the model."""
        self._reconciler.close()

    def _weigh(
        self,
        context: ScanContext,
        state: ScanState,
        expected: Expectation,
        moved_m: Mapping[str, float],
    ) -> None:
        self._pressures.update(context, state, expected)
        odd = self._pumps.follow_meters(context, expected)
        intervals = [
            self._tanks.balance(context, group, flows, expected, moved_m, odd)
            for group, flows in zip(self._model.influence.groups, expected.groups, strict=True)
        ]
        self._zone_meters.update(expected, intervals)
        for k, pump in enumerate(self._model.layout.pumps):
            # Under a pressure loop, no flow may just mean that nobody is drawing any.
            if pump.name in state.links and pump.name not in context.rules.pressure_loops:
                self._pumps.check_delivery(context, state, k, expected, intervals)

    def _diagnosis(self) -> Diagnosis:
        balances = self.evidence.balances.values()
        failed = self._pressures.absurd | self.evidence.failed_meters
        return Diagnosis(
            levels=self._tanks.findings(),
            losses_m3s={balance.losing: balance.size_m3s for balance in balances if balance.losing},
            no_flow=tuple(sorted(self._pumps.no_flow)),
            may_be_dry=tuple(sorted(self._pumps.may_be_dry)),
            failed_meters=failed,
            heavy_draw=self.evidence.heavy_draw,
            extra_draw=self.evidence.extra_draw,
            stand_ins_m={
                name: pressure_m
                for name, pressure_m in self._pressures.overdrawn_m.items()
                if f"sensor.{name}.pressure_m" in failed
            },
        )
