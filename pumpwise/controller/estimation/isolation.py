"""When a group's water does not add up, say what is to blame: a meter, a transmitter or a leak."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from math import inf

from pumpwise.controller.estimation.evidence import Evidence
from pumpwise.controller.estimation.pressure_check import Witness
from pumpwise.controller.estimation.transmitters import Transmitter
from pumpwise.controller.estimation.water_balance import Balance, Cusum
from pumpwise.controller.scan.level_validation import JUMP
from pumpwise.controller.scan.rules import TankLimits

_SHOWN = 0.06  # of a tank's height: the least error that a pressure is trusted to show
_SIGMAS = 2.5
_ESTIMATE_SIGMAS = 1.5
_AGREED_S = 3600
_FADE_S = 6 * 3600  # of the meters' own error, while the pressure sees nothing wrong
_DISAGREED_S = 120


@dataclass(frozen=True, kw_only=True)
class Suspect:
    """A tank, with all that can speak for or against its transmitter."""

    limits: TankLimits
    area_m2: float
    transmitter: Transmitter
    second: Transmitter | None  # if it has one that is read and believed
    witness: Witness | None  # likewise a pressure sensor

    @property
    def calm_witness(self) -> Witness | None:
        """Its pressure sensor, unless something other than the level is acting on that."""
        return None if self.witness is None or self.witness.is_disturbed else self.witness

    def seems_higher(self, alone: bool) -> bool:
        """Whether a pressure puts the level between its reading and the brim: clearly, if it is
        `alone` in that. A disturbed one counts, since a burst could only lower it."""
        if self.second is not None or (witness := self.witness) is None:
            return False
        room_m = self.limits.top_m - self.transmitter.estimate_m + _SIGMAS * witness.spread_m
        least_m = max((_SIGMAS if alone else 1) * witness.spread_m, _SHOWN * self.limits.height_m)
        return least_m < -witness.error_m <= room_m and not (alone and witness.overdrawn)

    @property
    def highest_estimate_m(self) -> float:
        """Dead reckoning cannot see a burst, so even a disturbed pressure may bring it down. But a
        burst lowers that more than the level, so only to the middle of the band."""
        first, witness = self.transmitter, self.witness
        if not first.fault or self.second or witness is None or first.smooth_m is None:
            return inf
        if witness.is_low:  # it may be dead, and if it is not, the guard runs the pumps for it
            return inf
        shown_m = first.smooth_m - witness.error_m + _SIGMAS * witness.spread_m
        middle_m = self.limits.low_m + self.limits.span_m / 2
        return max(shown_m + _SHOWN * self.limits.height_m, middle_m)

    def contradicts(self, error_m: float) -> bool:
        """Whether another instrument shows that the level does not read `error_m` too high."""
        if self.second is not None:
            return abs(self.transmitter.estimate_m - self.second.estimate_m) < abs(error_m) / 2
        if self.calm_witness is None:
            return False
        shown_m = self.calm_witness.error_m * (1 if error_m > 0 else -1)
        return shown_m + _SIGMAS * self.calm_witness.spread_m < abs(error_m) / 2

    def most_hidden_m(self, sigmas: float) -> float:
        """The most that other instruments allow the level to be above its reading."""
        if self.second is not None:
            return self.second.estimate_m - self.transmitter.estimate_m
        return (
            inf if self.witness is None else sigmas * self.witness.spread_m - self.witness.error_m
        )

    def confirms(self, error_m: float) -> bool:
        """Whether another instrument shows that it does."""
        witness = self.witness if self.seems_higher(alone=True) else self.calm_witness
        if self.second is not None:
            shown_m = self.transmitter.estimate_m - self.second.estimate_m
        elif witness and abs(witness.error_m) > _SIGMAS * witness.spread_m:
            shown_m = witness.error_m
        else:
            return False
        return 0.4 <= shown_m / error_m <= 2.5


def isolate(
    evidence: Evidence, balance: Balance, suspects: Mapping[str, Suspect], floor_m3: float
) -> None:
    """Act on a balance test that has passed its threshold."""
    if any(suspect.transmitter.may_be_stuck for suspect in suspects.values()):
        return  # a stuck reading would look the same, and will soon be known
    has_fallen = any(each.witness and each.witness.has_fallen for each in suspects.values())
    if has_fallen and not balance.losing and balance.slight_loss.exceeds(floor_m3 / 2):
        # Two instruments agree, so no allowance is made for leakage that has yet to be learnt.
        balance.loss = deepcopy(balance.slight_loss)
        floor_m3 /= 2
    for test, sign in ((balance.gain, 1), (balance.loss, -1)):
        if not test.exceeds(floor_m3):
            continue
        suspect = suspects[test.worst_tank]
        error_m = sign * test.error_m3 / suspect.area_m2
        if suspect.confirms(error_m):
            suspect.transmitter.condemn("drifting", error_m)
        elif meter := test.false_meter():
            evidence.habit(meter).failure = _against(meter, test)
            for witness in filter(None, (each.witness for each in suspects.values())):
                witness.balance_m = witness.agreed_s = 0.0  # that was the meter's error
        elif sign < 0:
            balance.begin_loss()
        elif suspect.contradicts(error_m):
            pass  # the level is right, so the flows are only understated, which is safe
        elif suspect.witness is not None and error_m < 2.5 * _SHOWN * suspect.limits.height_m:
            continue  # it will soon be large enough for the pressure to tell
        else:
            suspect.transmitter.condemn("drifting", error_m)
        balance.forget()
        return


def _against(meter: str, test: Cusum) -> str:
    kind, _, rest = meter.partition(".")
    error_m3h = test.error_m3 / test.span_s * 3600
    name = rest.rpartition(".")[0]
    return f"The flow meter of {kind} {name} is about {error_m3h:.0f} m3/h at odds with the levels."


def weigh_witness(suspect: Suspect, balance_m: float, dt_s: float) -> None:
    """Find a drift that is within the meters' tolerance, where a pressure and the balance agree.

    `balance_m` is this scan's residual, in metres of the tank's level.
    """
    if (witness := suspect.witness) is None:
        return
    if witness.is_disturbed:  # what is lost meanwhile is most likely real water
        witness.agreed_s = 0.0
        return
    error_m, height_m = witness.error_m, suspect.limits.height_m
    if abs(error_m) < max(witness.spread_m, 0.01 * height_m):
        # More than the pressure could overlook was real water, such as an earlier burst's.
        most_m = _SIGMAS * max(witness.spread_m, 0.01 * height_m)
        apart_m = min(max(witness.balance_m - error_m, -most_m), most_m)
        witness.balance_m = error_m + apart_m * max(1 - dt_s / _FADE_S, 0.0)
    witness.balance_m += balance_m
    shown = abs(error_m) > max(_SHOWN * height_m, _SIGMAS * witness.spread_m)
    agreed = shown and 0.5 <= witness.balance_m / error_m <= 2.5
    witness.agreed_s = witness.agreed_s + dt_s if agreed else 0.0
    if witness.agreed_s >= _AGREED_S:
        suspect.transmitter.condemn("drifting", error_m)
        witness.agreed_s = 0.0


def review(suspect: Suspect) -> None:
    """Believe a condemned transmitter again if it tracks and another instrument bears it out."""
    first, height_m = suspect.transmitter, suspect.limits.height_m
    if not (first.fault and first.tracks and first.smooth_m is not None):
        return
    if suspect.second is not None:
        borne_out = abs(first.smooth_m - suspect.second.estimate_m) < JUMP * height_m / 2
    elif (witness := suspect.calm_witness) is not None and not witness.overdrawn:
        most_m = max(0.6 * abs(first.offset_m), JUMP * height_m)
        borne_out = abs(witness.error_m) + witness.spread_m < most_m
    else:
        borne_out = False
    if borne_out:
        first.acquit()


def correct_estimate(suspect: Suspect) -> None:
    """Keep the dead reckoning of a condemned transmitter's level within what a pressure allows."""
    first, witness = suspect.transmitter, suspect.calm_witness
    if not first.fault or witness is None or witness.overdrawn or first.smooth_m is None:
        return
    shown_m, slack_m = first.smooth_m - witness.error_m, _ESTIMATE_SIGMAS * witness.spread_m
    level_m = min(max(first.estimate_m, shown_m - slack_m), shown_m + slack_m)
    if 0 <= level_m <= suspect.limits.top_m:  # or it is the pressure that is wrong
        first.estimate_m = level_m


@dataclass
class Pair:
    """Two transmitters on one tank, since they last agreed."""

    agreed_m: float  # the level then, moved on by the flows
    apart_s: float = 0.0

    def compare(
        self, tank: TankLimits, first: Transmitter, second: Transmitter, due_m: float, dt_s: float
    ) -> None:
        """Where they part, condemn the one that the flows contradict, or in doubt both."""
        apart_m = first.estimate_m - second.estimate_m
        self.agreed_m += due_m
        if first.fault or second.fault or abs(apart_m) < JUMP * tank.height_m / 4:
            self.agreed_m, self.apart_s = (first.estimate_m + second.estimate_m) / 2, 0.0
            return
        self.apart_s = self.apart_s + dt_s if abs(apart_m) > JUMP * tank.height_m else 0.0
        if self.apart_s < _DISAGREED_S:
            return
        first_m, second_m = (abs(t.estimate_m - self.agreed_m) for t in (first, second))
        if first_m > second_m / 2:
            first.condemn("at odds with its other transmitter", apart_m)
        if second_m > first_m / 2:
            second.condemn("at odds with its other transmitter", -apart_m)
