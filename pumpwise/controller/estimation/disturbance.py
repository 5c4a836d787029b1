"""Learn how a tank's real inflow differs from the model's.

A recent mean follows leaks and shifts of demand. What is left over goes with the flows: a worn pump
gives a share less than its curve, and a rough main takes a share less. That is a regression with a
long memory, on each flow's departure from its own recent mean.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import exp, sqrt

import numpy as np

from pumpwise.config.control import Control
from pumpwise.hydraulics.plant import Array
from pumpwise.steps import DAY_S

_SIGMAS = 2
_MEMORY_S = 7 * DAY_S
_USUAL_GAIN, _MOST_GAIN = 0.05, 0.25
_ALIKE_S = 2 * 3600  # errors this close together count as one piece of evidence
_CHANCE = (1.25, 2.5)  # standard deviations: a bias within the first is demand's wandering
_OUTLIER = 4  # times the usual error: a burst main says nothing of the pumps


@dataclass(frozen=True, kw_only=True)
class TankError:
    bias_m3s: float = 0.0  # inflow that the model does not explain, lately
    stray_m3: float = 0.0  # error that is explained by nothing, fading over `margin_h`
    variance_m6: float = 0.0  # of that, over a day
    flows: tuple[str, ...] = ()  # the regression's flows, by name
    # Recent means, and sums over time of products of departures from them; the error comes last.
    means_m3s: tuple[float, ...] = ()
    moments: tuple[tuple[float, ...], ...] = ()
    misses: float = 0.0  # the same sum for the regression's own error
    weight_s: float = 0.0

    @property
    def band_m3(self) -> float:
        return _SIGMAS * sqrt(self.variance_m6)

    def gains(self) -> Array:
        """The error's share of each flow, drawn towards 0 while the evidence is thin."""
        if not self.weight_s:
            return np.zeros(len(self.flows))
        moments = np.array(self.moments)
        variance = self.misses / self.weight_s + 1e-12
        doubt = variance * _ALIKE_S / _USUAL_GAIN**2 * np.eye(len(self.flows))
        gains: Array = np.linalg.solve(moments[:-1, :-1] + doubt, moments[:-1, -1])
        return gains * _MOST_GAIN / max(abs(gains).max(), _MOST_GAIN)

    def lasting_m3s(self, bias_m3s: float, memory_s: float) -> float:
        """The part of a recent mean error that stands out from chance, and so is likely to last.

        A few hours of high demand leave a mean error too. Carried through a whole plan, it would
        buy dear water today for a shortage tomorrow that never comes."""
        if not self.weight_s:
            return bias_m3s
        seen_s = min(memory_s, self.weight_s / 2)
        variance = self.misses / self.weight_s * _ALIKE_S / (_ALIKE_S + seen_s)
        sigmas = abs(bias_m3s) / max(sqrt(variance), 1e-12)
        return bias_m3s * float(np.interp(sigmas, _CHANCE, (0, 1)))


def learn(
    last: TankError,
    error_m3s: float,
    flows_m3s: Mapping[str, float],
    span_s: float,
    control: Control,
) -> TankError:
    """Take the mean error of a span, and the model's mean flows in it."""

    def kept(memory_s: float) -> float:
        return exp(-span_s / memory_s) if memory_s else 0.0

    flows, now_m3s = tuple(flows_m3s), np.array([*flows_m3s.values(), error_m3s])
    if flows != last.flows:
        blank = ((0.0,) * len(now_m3s),) * len(now_m3s)
        last = replace(
            last, flows=flows, means_m3s=tuple(now_m3s), moments=blank, misses=0.0, weight_s=0.0
        )
    apart_m3s = now_m3s - last.means_m3s
    explained_m3s = float(last.gains() @ apart_m3s[:-1])
    miss = (float(apart_m3s[-1]) - explained_m3s) ** 2
    most = _OUTLIER**2 * last.misses / last.weight_s if last.weight_s > DAY_S / 4 else np.inf
    counted_s = span_s * (most / miss if miss > most else 1.0)
    moments = np.array(last.moments) * kept(_MEMORY_S) + counted_s * np.outer(apart_m3s, apart_m3s)
    weight_s, share = last.weight_s * kept(_MEMORY_S) + span_s, 1 - kept(control.bias_h * 3600)
    stray_m3 = last.stray_m3 * kept(control.margin_h * 3600)
    stray_m3 += (error_m3s - last.bias_m3s - explained_m3s) * span_s
    return TankError(
        bias_m3s=last.bias_m3s + share * (error_m3s - last.bias_m3s),
        stray_m3=stray_m3,
        variance_m6=stray_m3**2 + (last.variance_m6 - stray_m3**2) * kept(DAY_S),
        flows=flows,
        means_m3s=tuple((last.means_m3s + max(share, span_s / weight_s) * apart_m3s).tolist()),
        moments=tuple(map(tuple, moments.tolist())),
        misses=last.misses * kept(_MEMORY_S) + counted_s * miss,
        weight_s=weight_s,
    )
