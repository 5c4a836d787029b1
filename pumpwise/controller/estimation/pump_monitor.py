"""Watch the pumps and the flow and power meters: which deliver, and which meters are believed."""

from pumpwise.config.signals import Signal
from pumpwise.controller.estimation.evidence import Evidence
from pumpwise.controller.estimation.expectation import NO_FLOW, Expectation
from pumpwise.controller.estimation.pump_delivery import (
    FIRST_WATER_S,
    SETTLE_S,
    Delivery,
    Signs,
    Verdict,
)
from pumpwise.controller.estimation.tank_monitor import TankMonitor
from pumpwise.controller.estimation.water_balance import Interval
from pumpwise.controller.scan.inputs import ScanContext
from pumpwise.controller.scan.state import ScanState
from pumpwise.controller.site_model import SiteModel

_RESOLVED = 0.003  # of a tank's height: the least change of level that counts as seen
_ODD_METER = 0.2  # a meter nearer than this to its habit explains nothing
_LIKE_ITS_FLOW = 0.4
_WILD = 2.5  # times the model's figure


class PumpMonitor:
    """Keeps the evidence on every scheduled pump."""

    def __init__(self, model: SiteModel, evidence: Evidence, tanks: TankMonitor) -> None:
        self._model, self._evidence, self._tanks = model, evidence, tanks
        self._names = [tank.name for tank in model.layout.tanks]
        self._deliveries: dict[str, Delivery] = {}
        self.no_flow: set[str] = set()
        self.may_be_dry: set[str] = set()

    def follow_meters(self, context: ScanContext, expected: Expectation) -> dict[str, float]:
        """Learn each meter's habit. Returns the share of each odd one's reading that is odd."""
        layout, model, ratios = self._model.layout, expected.model, {}
        for k, pump in enumerate(layout.pumps):
            delivery = self._deliveries.get(pump.name)
            if delivery is None or delivery.running_s <= SETTLE_S:
                continue
            flow_m3s = context.metered("pump", pump.name, "flow_m3s")
            if flow_m3s is not None and flow_m3s < NO_FLOW * model.pump_flow_m3s[k]:
                continue  # or a pump whose first run is dry would have that power as its habit
            for tag, figure in (
                ("flow_m3s", model.pump_flow_m3s[k]),
                ("power_kw", model.power_kw[k]),
            ):
                reading = context.number("pump", pump.name, tag)
                if reading is not None and figure > 0:
                    ratios[str(Signal("pump", pump.name, tag))] = (
                        reading / float(figure),
                        delivery,
                    )
        odd = {}
        for signal, (ratio, delivery) in ratios.items():
            habit = self._evidence.habit(signal)
            if habit.failure:
                habit.retry(ratio, context.dt_s)
            elif not delivery.suspect_s and NO_FLOW < ratio < _WILD:
                habit.learn(ratio, context.dt_s)
                odd[signal] = 1 - habit.ratio / ratio
        for z, zone in enumerate(layout.zones):
            reading, forecast_m3s = (
                context.number("zone", zone, "demand_m3s"),
                expected.forecast_m3s[z],
            )
            if reading is None or forecast_m3s <= 0:
                continue
            habit = self._evidence.habit(signal := str(Signal("zone", zone, "demand_m3s")))
            if habit.failure:
                habit.retry(reading / float(forecast_m3s), context.dt_s)
        return {signal: share for signal, share in odd.items() if abs(share) > _ODD_METER}

    def reset(self, pump: str) -> None:
        """Learn afresh what a pump's failed power meter usually reads, on an operator's word."""
        signal = str(Signal("pump", pump, "power_kw"))
        if signal in self._evidence.failed_meters:
            del self._evidence.meters[signal]

    def check_delivery(
        self,
        context: ScanContext,
        state: ScanState,
        k: int,
        expected: Expectation,
        intervals: list[Interval | None],
    ) -> None:
        """Judge the layout's pump `k`, given each group's balance in this scan."""
        name, influence = self._model.layout.pumps[k].name, self._model.influence
        link = state.links[name]
        self.may_be_dry.discard(name)
        if not link.seen or link.seen_s != context.time_s:
            self._deliveries.pop(name, None)
            self.no_flow.discard(name)
            return
        model_m3s, model_kw = expected.model.pump_flow_m3s[k], expected.model.power_kw[k]
        rules = context.rules
        pump = rules.pumps[name]
        if model_m3s < NO_FLOW * pump.top_m3s:  # stalled in the model, which may well be wrong
            model_m3s, model_kw = pump.flow_m3s(float(link.seen)), pump.power_kw(float(link.seen))
        shares = []
        for tag, figure in (("flow_m3s", model_m3s), ("power_kw", model_kw)):
            reading = context.number("pump", name, tag)
            habit = self._evidence.habit(str(Signal("pump", name, tag)))
            usable = reading is not None and figure > 0 and not habit.failure
            shares.append((reading or 0.0) / float(figure) if usable else None)
        missing_m3, tolerance_m3, noise_m3 = None, 0.0, 0.0
        shown = [
            (g, at) for g, at in zip(influence.groups, intervals, strict=True) if g.pump_signs[k]
        ]
        for group, interval in sorted(shown, key=lambda pair: pair[0].pump_signs[k]):
            stuck = self._tanks.any_may_be_stuck([self._names[i] for i in group.tanks])
            if interval and interval.can_lose and interval.can_gain and not stuck:
                balance = self._tanks.balance_of(self._names[group.tanks[0]])
                unexpected_m3s = float(model_m3s - expected.model.pump_flow_m3s[k])
                error_m3 = interval.error_m3 + balance.known_loss_m3s * context.dt_s
                missing_m3 = -float(group.pump_signs[k]) * error_m3 + unexpected_m3s * context.dt_s
                own_m3s = 0.0 if shares[0] is not None else float(expected.pump_tolerance_m3s[k])
                tolerance_m3 = max(interval.flows.tolerance_m3s - own_m3s, 0.0) * context.dt_s / 2
                noise_m3 = self._tanks.floor_m3(group, _RESOLVED)
        verdict = self._deliveries.setdefault(name, Delivery()).judge(
            Signs(
                dt_s=context.dt_s,
                start_s=max(pump.follow_s or rules.control.follow_s, FIRST_WATER_S),
                flow=shares[0],
                power=shares[1],
                power_habit=self._evidence.habit(f"pump.{name}.power_kw").ratio,
                expected_m3=float(model_m3s) * context.dt_s,
                missing_m3=missing_m3,
                tolerance_m3=tolerance_m3,
                noise_m3=noise_m3,
                heavy_draw=any(
                    (watch.low_s is not None or watch.pumps)
                    and name in rules.sensors[sensor].rises_m
                    for sensor, watch in state.pressures.items()
                    if sensor in rules.sensors
                ),
            )
        )
        self._record(name, verdict)
        lost_m3s = sum(
            balance.size_m3s
            for group, _ in shown
            if (balance := self._tanks.balance_of(self._names[group.tanks[0]])).losing
            and group.pump_signs[k] > 0
        )
        if shares == [None, None] and abs(lost_m3s - model_m3s) < _LIKE_ITS_FLOW * model_m3s:
            self.may_be_dry.add(name)

    def _record(self, pump: str, verdict: Verdict) -> None:
        flow, power = (
            self._evidence.habit(f"pump.{pump}.{tag}") for tag in ("flow_m3s", "power_kw")
        )
        if verdict == "no_flow":
            self.no_flow.add(pump)
        elif not self._deliveries[pump].suspect_s:
            self.no_flow.discard(pump)
        if verdict == "dead_flow_meter":
            flow.failure = f"The flow meter of {pump} reads nothing, yet the level shows its water."
        elif verdict == "dead_power_meter":
            power.failure = f"The power meter of {pump} reads nothing while the pump delivers."
        elif verdict == "low_power_meter":
            power.failure = (
                f"The power meter of {pump} reads too little for the water that it delivers. "
                "If the pump has been overhauled, add an override with `reset = true` for it."
            )
        elif verdict == "unsure":
            flow.failure = (
                f"The flow meter of {pump} reads nothing, and neither its power nor a level can "
                "tell whether that is so. It is left running: look at it."
            )
