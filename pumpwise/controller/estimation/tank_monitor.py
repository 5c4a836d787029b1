"""Watch the tanks: their transmitters, and the water balance of each group."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pumpwise.config.signals import Signal
from pumpwise.controller.estimation.evidence import Evidence
from pumpwise.controller.estimation.expectation import Expectation, GroupFlows
from pumpwise.controller.estimation.isolation import (
    Pair,
    Suspect,
    correct_estimate,
    isolate,
    review,
    weigh_witness,
)
from pumpwise.controller.estimation.pressure_check import Witness
from pumpwise.controller.estimation.transmitters import Transmitter
from pumpwise.controller.estimation.water_balance import Balance, Cusum, Interval
from pumpwise.controller.influence import TankGroup
from pumpwise.controller.scan.diagnosis import LevelFinding
from pumpwise.controller.scan.inputs import ScanContext
from pumpwise.controller.scan.state import ScanState
from pumpwise.controller.site_model import SiteModel

# Shares of a tank's height.
_FLOOR = 0.025  # a balance is out only by more than this much of its tanks
_SLIGHT = 0.005
_AT_AN_END = 0.02
_MOST_HIDDEN = 0.2  # that is given up for a loss that may be a low reading
_SCATTERS = 6

_STORAGE_S = 120
_UNREAD_S = 60
_STILL_S = 360
_LEAK_S = 1800
_LEAK_ERROR = 0.3
_OTHER_AREAS = 0.15  # how far tanks may be from their drawn size
_FLOATS_ON = 0.6  # a sensor that feels this share of a tank's level is its witness
_ODD_DEMAND = 0.4  # a zone's meter that is nearer than this to its forecast explains nothing
_UNSURE = "lower than the flows account for, and may be wrong"


class TankMonitor:
    """Keeps the evidence on every tank's level."""

    def __init__(self, model: SiteModel, evidence: Evidence) -> None:
        self._model, self._evidence = model, evidence
        self._pairs: dict[str, Pair] = {}
        self._unsure: set[str] = set()
        self._hidden_m: dict[str, float] = {}
        self._highest_m: dict[str, float] = {}  # that an estimate is let be
        self._names = [tank.name for tank in model.layout.tanks]
        self._stored_m3s: dict[str, float] = {}  # how fast each believed tank has lately filled
        self._leaks_m3s: dict[str, float] = {}
        self._odd_m3s: dict[str, float] = {}  # how far its meters are from what is usual
        self._all = model.influence.groups
        self._groups = {self._names[i]: g for g in model.influence.groups for i in g.tanks}
        self.witnessed = {  # the tank that each pressure sensor floats on
            name: int(response.per_level.argmax())
            for name, response in model.influence.pressures.items()
            if name in model.rules.sensors and response.per_level.max(initial=0) >= _FLOATS_ON
        }

    def follow_levels(
        self, context: ScanContext, state: ScanState, expected: Expectation | None
    ) -> dict[str, float]:
        """Give each transmitter its reading. Returns how far each believed level has moved."""
        evidence, moved_m = self._evidence, {}
        for i, name in enumerate(self._names):
            device = context.rules.device_of.get(Signal("tank", name, "level_m"))
            if device is None or name in context.drained_tanks:
                evidence.transmitters.pop(name, None)
                evidence.second_transmitters.pop(name, None)
                continue
            tank, level_m = context.rules.tanks[name], state.levels[name].level_m
            rate_ms, tolerance_ms = self._rate_ms(context, i, expected, level_m)
            moves = []
            for tag, known in (
                ("level_m", evidence.transmitters),
                ("second_level_m", evidence.second_transmitters),
            ):
                if not context.has("tank", name, tag):
                    continue
                raw_m = None if state.contacts[device].lost else context.number("tank", name, tag)
                if name not in known:
                    known[name] = Transmitter(estimate_m=level_m)
                moves.append(
                    known[name].update(
                        tank,
                        raw_m,
                        context.dt_s,
                        rate_ms,
                        tolerance_ms,
                        context.rules.control.frozen_min * 60,
                    )
                )
            if (move_m := next((m for m in moves if m is not None), None)) is not None:
                moved_m[name] = move_m
            self._pass_on_leap(i)
            self._compare_pair(context, name, rate_ms * context.dt_s)
            review(suspect := self._suspect(context, name))
            correct_estimate(suspect)
            self._highest_m[name] = suspect.highest_estimate_m
        self._note_storage(context, moved_m)
        return moved_m

    def balance(
        self,
        context: ScanContext,
        group: TankGroup,
        flows: GroupFlows,
        expected: Expectation,
        moved_m: Mapping[str, float],
        odd: Mapping[str, float],
    ) -> Interval | None:
        """Add this scan to a group's balance, and act on it. None if a level is not believed.

        `odd` gives, for each pump's meter that is off its habit, the share of its reading that is.
        """
        names = [self._names[i] for i in group.tanks]
        balance, dt_s = self.balance_of(names[0]), context.dt_s
        departures_m3s = {s: flow * odd[s] for s, flow in flows.meters_m3s.items() if s in odd}
        demands_m3s = self._demand_departures(group, flows, expected)
        # A zone's meter that reads high may be a fire, in which a stuck level must be found soon.
        unmetered_m3s = sum(max(flow, 0.0) for flow in demands_m3s.values())
        odd_m3s = sum(map(abs, departures_m3s.values())) + unmetered_m3s
        self._odd_m3s |= dict.fromkeys(names, odd_m3s)
        if any(name not in moved_m for name in names):
            known = self._evidence.transmitters
            if faults := {known[name].fault for name in names if name in known} - {""}:
                balance.forget()
                self._forget_witnessed(names)
            if faults - {"frozen"}:  # what seemed lost may have been this transmitter's doing
                balance.losing, balance.slight_loss = "", Cusum()
            elif balance.losing:
                balance.lost_m3 += self._leaks_m3s.get(balance.losing, 0.0) * dt_s
            return None
        suspects = {name: self._suspect(context, name) for name in names}
        stored_m3 = {name: moved_m[name] * suspect.area_m2 for name, suspect in suspects.items()}
        for name, suspect in suspects.items():
            balance.add_loss(name, suspect.transmitter.lost_m * suspect.area_m2)
            suspect.transmitter.lost_m = 0.0
        interval = Interval(
            dt_s=dt_s,
            stored_m3=sum(stored_m3.values()),
            flows=flows,
            errors_m3={
                name: stored_m3[name] - float(expected.inflow_m3s[i]) * dt_s
                for name, i in zip(names, group.tanks, strict=True)
            },
            departures_m3s=departures_m3s | demands_m3s,
            can_lose=not any(
                s.transmitter.estimate_m >= s.limits.top_m - _AT_AN_END * s.limits.height_m
                for s in suspects.values()
            ),
            can_gain=not self.any_empty(context, names),
        )
        balance.update(interval)
        isolate(self._evidence, balance, suspects, self.floor_m3(group))
        if len(names) == 1 and not flows.doubt_m3s and not suspects[names[0]].transmitter.fault:
            residual_m3 = interval.error_m3 + balance.normal_m3s * dt_s
            weigh_witness(suspects[names[0]], residual_m3 / suspects[names[0]].area_m2, dt_s)
        self._judge_loss(context, balance, suspects)
        for name, suspect in suspects.items():
            self._hidden_m[name] = self._could_hide_m(balance, name, suspect)
        return interval

    def is_sound(self, tank: str) -> bool:
        """Whether nothing casts doubt on a tank's level, so that it may be learnt from."""
        balance, transmitter = self.balance_of(tank), self._evidence.transmitters.get(tank)
        stuck = transmitter is not None and transmitter.may_be_stuck
        floor_m3 = self.floor_m3(self._groups[tank])
        return not (stuck or balance.gain.exceeds(floor_m3 / 2))

    def is_leaking(self, tank: str) -> bool:
        """Whether a tank's group has lately lost water, even too little for an alarm."""
        balance = self.balance_of(tank)
        return balance.slight_loss.excess_m3 > self.floor_m3(self._groups[tank], _SLIGHT)

    def any_may_be_stuck(self, names: list[str]) -> bool:
        """Whether any of these tanks' readings has stood still against the flows."""
        known = self._evidence.transmitters
        return any(known[name].may_be_stuck for name in names if name in known)

    def excuse(self, names: list[str]) -> None:
        """Forget the evidence against a group's tanks, which was a false meter's doing."""
        balance = self.balance_of(names[0])
        balance.forget()
        balance.slight_loss = Cusum()
        self._forget_witnessed(names)

    def _forget_witnessed(self, names: list[str]) -> None:
        for name in names:
            for witness in self._witnesses(self._names.index(name)):
                witness.balance_m = witness.agreed_s = 0.0

    def reset(self, tank: str) -> None:
        """Believe a tank's transmitters, and take its loss as normal, on an operator's word."""
        for known in (self._evidence.transmitters, self._evidence.second_transmitters):
            if tank in known:
                known[tank].acquit()
        self.balance_of(tank).accept_loss()
        self._unsure.discard(tank)
        for witness in self._witnesses(self._names.index(tank)):
            witness.rebase()

    def balance_of(self, tank: str) -> Balance:
        """The balance of the group that a tank is in."""
        first = self._names[self._groups[tank].tanks[0]]
        if first not in self._evidence.balances:
            self._evidence.balances[first] = Balance()
        return self._evidence.balances[first]

    def floor_m3(self, group: TankGroup, share: float = _FLOOR) -> float:
        """The volume of this share of a group's height, and of its readings' scatter."""
        tanks, known = self._model.layout.tanks, self._evidence.transmitters
        return sum(
            tanks[i].area_m2 * (share * tanks[i].max_m + _SCATTERS * known[tanks[i].name].noise_m)
            for i in group.tanks
            if tanks[i].name in known
        )

    def any_empty(self, context: ScanContext, names: list[str]) -> bool:
        """Whether any of these tanks is empty, so that its customers go short."""
        tanks, known = context.rules.tanks, self._evidence.transmitters
        return any(
            known[name].estimate_m <= tanks[name].floor_m + _AT_AN_END * tanks[name].height_m
            for name in names
            if name in known
        )

    def findings(self) -> dict[str, LevelFinding]:
        """What is thought of each level that has been read."""
        levels = {}
        for name, first in self._evidence.transmitters.items():
            if first.smooth_m is None or name not in self._groups:
                continue
            second = self._evidence.second_transmitters.get(name)
            best = second if second and second.is_usable and not first.is_usable else first
            unshown_m = round(best.unshown_rise_m, 2)
            levels[name] = LevelFinding(
                estimate_m=min(best.estimate_m, self._highest_m.get(name, np.inf)),
                noise_m=first.noise_m,
                hidden_m=0.0 if first.fault else max(self._hidden_m.get(name, 0.0), unshown_m),
                doubt_m=round(best.doubt_m, 2),
                fault=first.fault or (_UNSURE if name in self._unsure else ""),
                second_fault=_second_fault(second),
            )
        return levels

    def _pass_on_leap(self, i: int) -> None:
        transmitter = self._evidence.transmitters[self._names[i]]
        for witness in self._witnesses(i) if transmitter.leap_m else ():
            witness.shift(transmitter.leap_m)
        transmitter.leap_m = 0.0

    def _witnesses(self, i: int) -> list[Witness]:
        known = self._evidence.witnesses
        return [known[name] for name, tank in self.witnessed.items() if tank == i and name in known]

    def _note_storage(self, context: ScanContext, moved_m: Mapping[str, float]) -> None:
        if not context.dt_s:
            return
        share, last = min(context.dt_s / _STORAGE_S, 1.0), self._stored_m3s
        self._stored_m3s = {}
        for name, move_m in moved_m.items():
            level_m = self._evidence.transmitters[name].estimate_m
            now_m3s = move_m * self._area_m2(self._names.index(name), level_m) / context.dt_s
            self._stored_m3s[name] = last.get(name, 0.0) * (1 - share) + now_m3s * share

    def _rate_ms(
        self, context: ScanContext, i: int, expected: Expectation | None, level_m: float
    ) -> tuple[float, float]:
        """How fast the flows say that a level moves, and the tolerance of that."""
        group = self._groups[self._names[i]]
        if expected is None or any(self._names[j] in context.drained_tanks for j in group.tanks):
            return 0.0, np.inf
        balance, area_m2 = self.balance_of(self._names[i]), self._area_m2(i, level_m)
        # A loss is measured by this very level, so it would explain away one that sticks.
        own = self._evidence.transmitters.get(name := self._names[i])
        leak_m3s = self._leaks_m3s.get(name, balance.known_loss_m3s)
        if own is None or own.still_s < _STILL_S:
            leak_m3s += (balance.known_loss_m3s - leak_m3s) * min(context.dt_s / _LEAK_S, 1.0)
        self._leaks_m3s[name] = leak_m3s
        inflow_m3s = expected.inflow_m3s[i] - leak_m3s / len(group.tanks)
        tolerance_m3s = expected.tolerance_m3s[i] + _LEAK_ERROR * leak_m3s
        others = [self._names[j] for j in group.tanks if j != i]
        if any(name not in self._stored_m3s for name in others):
            tolerance_m3s = np.inf  # a neighbour's level that is not known makes this flow unknown
        elif others:
            # What the group gains and its other tanks do not take needs no model of the mains.
            flows = next(f for g, f in zip(self._all, expected.groups, strict=True) if g is group)
            left_m3s = flows.inflow_m3s - leak_m3s - sum(self._stored_m3s[name] for name in others)
            left_tolerance_m3s = flows.tolerance_m3s + flows.doubt_m3s + _LEAK_ERROR * leak_m3s
            left_tolerance_m3s += _OTHER_AREAS * abs(sum(self._stored_m3s[name] for name in others))
            if group.has_unseen_switches or left_tolerance_m3s < tolerance_m3s:
                inflow_m3s, tolerance_m3s = left_m3s, left_tolerance_m3s
        tolerance_m3s += self._odd_m3s.get(name, 0.0)  # or a false meter would freeze a sound level
        return float(inflow_m3s / area_m2), float(tolerance_m3s / area_m2)

    def _compare_pair(self, context: ScanContext, name: str, due_m: float) -> None:
        first, second = (
            self._evidence.transmitters[name],
            self._evidence.second_transmitters.get(name),
        )
        if second is None or first.unread_s or second.unread_s:
            return
        tank = context.rules.tanks[name]
        pair = self._pairs.setdefault(name, Pair(first.estimate_m))
        pair.compare(tank, first, second, due_m, context.dt_s)
        if not first.fault:
            review(replace(self._suspect(context, name), transmitter=second, second=first))

    def _demand_departures(
        self, group: TankGroup, flows: GroupFlows, expected: Expectation
    ) -> dict[str, float]:
        found = {}
        for z, zone in enumerate(self._model.layout.zones):
            signal = str(Signal("zone", zone, "demand_m3s"))
            more_m3s = float(expected.demand_m3s[z] - expected.forecast_m3s[z])
            if (
                signal in flows.meters_m3s
                and abs(more_m3s) > _ODD_DEMAND * expected.forecast_m3s[z]
            ):
                per_demand = self._model.influence.idle_per_demand[group.tanks, z].sum()
                found[signal] = float(per_demand) * more_m3s
        return found

    def _judge_loss(
        self, context: ScanContext, balance: Balance, suspects: Mapping[str, Suspect]
    ) -> None:
        """A loss is a leak, or a level that reads ever lower while the tank fills to the brim.

        If nothing can tell which by the time that it matters, the PLC is the safe course either
        way. A drive with no PLC would only be stopped, so its tank is kept.
        """
        if not balance.losing:
            self._unsure.difference_update(suspects)
            return
        suspect, rules = suspects[balance.losing], context.rules
        error_m = -max(balance.lost_m3, 1e-9) / suspect.area_m2
        if suspect.confirms(error_m):
            suspect.transmitter.condemn("drifting", error_m)
        could_spill = suspect.transmitter.estimate_m - error_m >= suspect.limits.high_m
        has_drive = any(rules.is_bare(rules.pumps[n].device) for n in suspect.limits.fillers)
        if suspect.most_hidden_m(sigmas=0) < -error_m / 2 or has_drive:
            self._unsure.discard(balance.losing)
        elif could_spill and suspect.limits.spills:
            self._unsure.add(balance.losing)

    def _could_hide_m(self, balance: Balance, name: str, suspect: Suspect) -> float:
        """How far above its reading a level could be, if what seems lost is still there."""
        test = balance.slight_loss
        seems_lost = bool(test.excess_m3) and test.worst_tank == name
        # The balance misses what its tolerance took, so a pressure that leans that way goes first.
        if suspect.seems_higher(alone=not seems_lost):
            return round(suspect.most_hidden_m(sigmas=1), 2)
        if not seems_lost:
            return 0.0
        hidden_m = min(test.error_m3 / suspect.area_m2, suspect.most_hidden_m(sigmas=1))
        most_m = suspect.limits.height_m * (1.0 if name in self._unsure else _MOST_HIDDEN)
        return round(min(max(hidden_m, 0.0), most_m), 2)

    def _suspect(self, context: ScanContext, name: str) -> Suspect:
        evidence, i = self._evidence, self._names.index(name)
        first, second = evidence.transmitters[name], evidence.second_transmitters.get(name)
        witnesses = [
            w for w in self._witnesses(i) if w.is_fresh(context.time_s) and not w.is_absurd
        ]
        return Suspect(
            limits=context.rules.tanks[name],
            area_m2=self._area_m2(i, first.estimate_m),
            transmitter=first,
            second=second if second and second.is_usable else None,
            witness=min(witnesses, key=lambda witness: witness.spread_m, default=None),
        )

    def _area_m2(self, i: int, level_m: float) -> float:
        tank = self._model.layout.tanks[i]
        if len(tank.curve_m) == 2:
            return tank.area_m2
        low_m, high_m = max(level_m - 0.05, tank.curve_m[0]), min(level_m + 0.05, tank.curve_m[-1])
        volume_m3 = tank.volume_m3(high_m) - tank.volume_m3(low_m)
        return volume_m3 / (high_m - low_m) if volume_m3 > 0 else tank.area_m2


def _second_fault(second: Transmitter | None) -> str:
    if second is None:
        return ""
    return second.fault or ("not being read" if second.unread_s > _UNREAD_S else "")
