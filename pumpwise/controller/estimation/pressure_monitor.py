"""Watch the pressure sensors: which are alive, and whether a low reading has a known cause."""

from collections.abc import Iterator

import numpy as np

from pumpwise.config.signals import Signal
from pumpwise.controller.estimation.evidence import Evidence
from pumpwise.controller.estimation.expectation import Expectation
from pumpwise.controller.estimation.pressure_check import Liveness, Sample, Witness
from pumpwise.controller.estimation.tank_monitor import TankMonitor
from pumpwise.controller.scan.inputs import ScanContext
from pumpwise.controller.scan.state import ScanState
from pumpwise.controller.site_model import SiteModel
from pumpwise.hydraulics.plant import Array

_HEAVY = 1.3  # times the forecast
_FIRE, _FIRE_S = 1.75, 3 * 3600  # likewise; and for how long a forecast cannot explain that away
_NOTICED_M = 0.5  # what a heavier draw must take off a pressure to be its cause
_SLIGHT_M = 0.05  # a meter that may be false must move a pressure by less, for it to be learnt from
_MODEL_ERROR_M = 2  # a pressure that the model has this near its limit may well be under it
_LEAST_FELT = 0.1
_SETTLED_S = 60


class PressureMonitor:
    """Keeps the evidence on every pressure sensor."""

    def __init__(self, model: SiteModel, evidence: Evidence, tanks: TankMonitor) -> None:
        self._model, self._evidence, self._tanks = model, evidence, tanks
        self._names = [tank.name for tank in model.layout.tanks]
        self._fires: dict[int, tuple[float, float, float]] = {}  # when, the meter and its forecast
        self.overdrawn_m: dict[str, float] = {}  # the model's pressure, under a metered heavy draw
        self.absurd: dict[str, str] = {}  # the evidence against each such sensor, by signal

    def update(self, context: ScanContext, state: ScanState, expected: Expectation) -> None:
        """Hold each sensor against the model."""
        evidence, heavy, extra, model = self._evidence, [], [], expected.model
        more_m3s = self._heavy_draws_m3s(context, expected)
        self.overdrawn_m = {}
        model_is_sound = (
            not any(group.doubt_m3s for group in expected.groups)
            and all(level.quality in ("measured", "modelled") for level in state.levels.values())
            and (expected.demand_m3s >= expected.forecast_m3s / 2).all()
        )
        for name, limits in context.rules.sensors.items():
            response = self._model.influence.pressures[name]
            model_m = float(model.pressure_m[response.junction])
            reading_m = context.number("sensor", name, "pressure_m")
            is_under = reading_m is None or reading_m < model_m - _NOTICED_M
            is_losing = self._is_losing(context, state, name, is_under)
            overdrawn = bool(response.per_demand @ more_m3s < -_NOTICED_M)
            near = limits.low_m is not None and model_m < limits.low_m + _MODEL_ERROR_M
            explained = is_losing or overdrawn or near
            extra += [name] if is_losing or overdrawn else []
            heavy += [name] if explained else []
            if overdrawn:
                self.overdrawn_m[name] = round(model_m, 2)
            if reading_m is None:
                continue
            liveness = evidence.liveness.setdefault(name, Liveness())
            if model_is_sound:
                liveness.update(reading_m, model_m, context.dt_s, explained)
            else:
                liveness.revive(reading_m)
            i = self._tanks.witnessed.get(name)
            transmitter = None if i is None else evidence.transmitters.get(self._names[i])
            if i is None or transmitter is None or transmitter.smooth_m is None:
                continue
            settled = all(
                link.seen_s == context.time_s and context.time_s - link.since_s > _SETTLED_S
                for link in state.links.values()
            )
            if settled and not liveness.dead and not transmitter.unread_s:
                # Running pumps hold the pressure up, so that it feels less of the level.
                running = abs(response.per_pump_m) @ (model.pump_flow_m3s > 0)
                share = running / max(abs(response.per_pump_m).sum(), 1e-9)
                felt = response.per_level[i], response.running_per_level[i]
                per_level = max(float(np.interp(share, (0, 1), felt)), _LEAST_FELT)
                by_reading_m = model_m + per_level * (transmitter.smooth_m - model.levels_m[i])
                loss_m = model_m - response.still_m - float(response.per_level @ model.levels_m)
                witness = evidence.witnesses.setdefault(name, Witness())
                per_flow = response.per_pump_m / np.maximum(self._model.influence.top_m3s, 1e-6)
                extra_m = float(per_flow @ (expected.pump_flow_m3s - model.pump_flow_m3s))
                is_odd = bool(abs(response.per_demand) @ abs(expected.odd_m3s) > _SLIGHT_M)
                sample = Sample(
                    residual_m=float(reading_m - by_reading_m - extra_m),
                    loss_m=loss_m + extra_m,
                    per_level=per_level,
                    doubt_m=abs(extra_m) / 2
                    + float(abs(per_flow) @ expected.pump_tolerance_m3s) / 2,
                    upset=is_losing or is_odd or self._tanks.is_leaking(self._names[i]),
                )
                witness.update(context.time_s, sample)
                witness.overdrawn = overdrawn
                witness.is_low = limits.low_m is not None and reading_m < limits.low_m
                top_m = context.rules.tanks[self._names[i]].top_m
                excused = explained or not model_is_sound
                witness.check_range(transmitter.smooth_m, top_m, context.dt_s, excused)
        evidence.heavy_draw, evidence.extra_draw = tuple(heavy), tuple(extra)
        self.absurd = dict(self._absurd(context))

    def _heavy_draws_m3s(self, context: ScanContext, expected: Expectation) -> Array:
        """What each zone's meter shows beyond its forecast, where that is much.

        A forecast soon learns a fire as demand, so one is remembered until the meter falls."""
        more_m3s = np.zeros(len(expected.demand_m3s))
        flows = zip(expected.demand_m3s.tolist(), expected.forecast_m3s.tolist(), strict=True)
        for z, (demand_m3s, usual_m3s) in enumerate(flows):
            if demand_m3s > _FIRE * usual_m3s:
                self._fires[z] = context.time_s, demand_m3s, usual_m3s
            elif z in self._fires:
                seen_s, fire_m3s, before_m3s = self._fires[z]
                if context.time_s - seen_s < _FIRE_S and demand_m3s > (fire_m3s + before_m3s) / 2:
                    usual_m3s = min(usual_m3s, before_m3s)
                else:
                    del self._fires[z]
            more_m3s[z] = demand_m3s - usual_m3s if demand_m3s > _HEAVY * usual_m3s else 0.0
        return more_m3s

    def _absurd(self, context: ScanContext) -> Iterator[tuple[str, str]]:
        """A reading outside its limits is never set aside so: a shut valve may make it true."""
        for name, i in self._tanks.witnessed.items():
            witness, limits = self._evidence.witnesses.get(name), context.rules.sensors[name]
            reading_m = context.number("sensor", name, "pressure_m")
            if witness is None or not witness.is_absurd or reading_m is None:
                continue
            low_m = -np.inf if limits.low_m is None else limits.low_m
            high_m = np.inf if limits.high_m is None else limits.high_m
            if low_m <= reading_m <= high_m:
                tank, side = self._names[i], "lower" if witness.error_m > 0 else "higher"
                evidence = (
                    f"{name} reads {side} than any level of {tank} could make it. Look for a shut "
                    f"valve. If it is right, add an override with `reset = true` for {tank}."
                )
                yield str(Signal("sensor", name, "pressure_m")), evidence

    def _is_losing(
        self, context: ScanContext, state: ScanState, sensor: str, is_under: bool
    ) -> bool:
        """Whether the tanks behind a sensor are empty, or fall faster than is explained.

        A slight loss counts if the pressure has fallen too. With no level, a loss is
        taken to go on only while the pressure `is_under` the model's."""
        influence, tanks = self._model.influence, self._tanks
        junction, witness = (
            influence.pressures[sensor].junction,
            self._evidence.witnesses.get(sensor),
        )
        if (group := next((g for g in influence.groups if junction in g.junctions), None)) is None:
            return False
        names = [self._names[i] for i in group.tanks]
        balance = tanks.balance_of(names[0])
        if tanks.any_empty(context, names):
            return True
        if any(state.levels[name].quality != "measured" for name in names):
            return bool(balance.losing) and is_under
        has_fallen = witness is not None and (witness.has_fallen or witness.is_clearly_under)
        return balance.loss_m3s > balance.tolerance_m3s or (
            has_fallen and tanks.is_leaking(names[0])
        )
