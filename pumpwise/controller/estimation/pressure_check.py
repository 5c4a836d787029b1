"""Hold a pressure sensor against the model: is it alive, and what does it say of its tank's level?

A sensor that floats on a tank is a third witness, beside the level and the flows. Its residual is

    e = datum + friction * h - s * d

where h is the model's head loss between the two, s the share of the level that the sensor feels,
and d how far the level reads too high. A Kalman filter takes `datum` and `friction` as constant and
d as a random walk. A burst also makes d positive, but the balance negative; only a failed
transmitter moves the two alike. And d cannot change suddenly unless the level's reading does, so
after a sudden change the sensor is disturbed, and proves nothing until that has passed.
"""

from dataclasses import dataclass
from math import inf, sqrt

import numpy as np

from pumpwise.hydraulics.plant import Array

_DATUM_M, _FRICTION = 3.0, 0.4  # standard deviations before anything is known
_WANDER_M2S = 0.08**2 / 3600  # of d
_AGEING_S = 7 * 86400  # over which a slight d is put down to the sensor's own zero
_SLIGHT_M = 0.3
_NOISE_M, _NOISE_SHARE = 0.08, 0.08  # of a sample; the share is of h
_SCATTER_M, _SCATTER_SAMPLES = 0.25, 50  # a sensor's own noise until it is known; its memory
_MOST_FRICTION = 0.7
_BEST_S = 4 * 3600  # for which a sample's precision is remembered
_SAMPLE_S = 300
_SURPRISE = 4  # standard deviations
_SWITCH_M = 1.0  # the head loss changes this much between two samples only if a pump has switched
_MOST_LAG_M = 1.5  # of the filter, behind a level that moves while its reading sticks
_FRESH_S = 3 * _SAMPLE_S
_ABSURD_S = 1800

_STILL_M = 0.3
_SHOULD_SHOW_M = 1.5
_FAR_M = 3.0
_STILL_S = 180


@dataclass(frozen=True, kw_only=True)
class Sample:
    """One reading of a sensor, against the model."""

    residual_m: float
    loss_m: float
    per_level: float
    doubt_m: float  # from pumps that do not give what the model has them give
    upset: bool  # the water does not add up just now


@dataclass
class Witness:
    """What one sensor says of its tank's level. It is kept in the journal."""

    state: tuple[float, ...] = (0.0, 0.0, 0.0)  # datum, friction and d
    covariance: tuple[tuple[float, ...], ...] = (
        (_DATUM_M**2, 0.0, 0.0),
        (0.0, _FRICTION**2, 0.0),
        (0.0, 0.0, 0.0),
    )
    sampled_s: float = -inf
    precision_m: float = _DATUM_M  # of the best recent sample
    balance_m: float = 0.0  # what the water balance makes of d
    agreed_s: float = 0.0  # for how long the two have both called the level wrong
    absurd_s: float = 0.0  # for how long it has put the level far outside the tank
    overdrawn: bool = False  # a zone's meter is far above its forecast, and may be what is wrong
    is_low: bool = False  # it reads below its limit, as a dead sensor does
    scatter_m: float = _SCATTER_M  # from one sample to the next
    samples: int = 0
    last_m: float = 0.0  # the last sample's residual
    last_loss_m: float | None = None  # its head loss, as metres of level
    last_miss_m: float = 0.0  # what the filter left unexplained of it
    calm_m: float | None = None  # d before a sudden change that has not yet passed

    @property
    def error_m(self) -> float:
        """How far it says that the level reads too high."""
        return self.state[2]

    @property
    def spread_m(self) -> float:
        """The standard deviation of that. A model errs alike in every sample of one state of the
        plant, so no number of them is better than the best."""
        return max(sqrt(max(self.covariance[2][2], 0.0)), self.precision_m)

    @property
    def is_disturbed(self) -> bool:
        """Whether a burst, a shut valve, or a false meter or sensor has moved it."""
        return self.calm_m is not None

    @property
    def has_fallen(self) -> bool:
        """Whether it is disturbed downwards, as by a burst."""
        return self.calm_m is not None and self.error_m > self.calm_m + _SLIGHT_M

    @property
    def is_clearly_under(self) -> bool:
        """Whether it reads lower than the level's reading can account for."""
        return self.error_m > max(_SLIGHT_M, 2 * self.spread_m)

    @property
    def is_absurd(self) -> bool:
        """Whether no level could give its readings, so that it says nothing of the level."""
        return self.absurd_s >= _ABSURD_S

    def check_range(self, level_m: float, top_m: float, dt_s: float, excused: bool) -> None:
        """Hold its idea of the level against the tank. It is `excused` if the model may be out."""
        shown_m, slack_m = level_m - self.error_m, _FAR_M + 2 * self.spread_m
        if self.is_absurd:
            slack_m /= 2  # or it would come and go as the level moves
        if -slack_m <= shown_m <= top_m + slack_m:
            self.absurd_s = 0.0
        elif not excused:
            self.absurd_s += dt_s

    def is_fresh(self, time_s: float) -> bool:
        """Whether it has been read lately."""
        return time_s - self.sampled_s <= _FRESH_S

    def update(self, time_s: float, sample: Sample) -> None:
        """Take a sample, if the last one is a few minutes old."""
        if (span_s := time_s - self.sampled_s) < _SAMPLE_S:
            return
        state, covariance = np.array(self.state), np.array(self.covariance)
        row = np.array([1.0, sample.loss_m, -sample.per_level])
        if span_s < inf:
            covariance[2, 2] += _WANDER_M2S * span_s
        noise = _NOISE_M**2 + (_NOISE_SHARE * sample.loss_m) ** 2 + sample.doubt_m**2
        innovation = sample.residual_m - row @ state
        if sample.upset and span_s == inf:
            return  # no time to take its datum
        now_m = sqrt(noise) / sample.per_level
        self._measure_scatter(sample.residual_m, span_s)
        noise += self.scatter_m**2  # unlike the model's error, it averages out
        usual_m = _SURPRISE * sqrt(row @ covariance @ row + noise)
        is_surprise, upset = abs(innovation) > usual_m, sample.upset or self.is_disturbed
        # A reading that sticks surprises too, but only as the filter falls behind the level.
        has_leapt = abs(innovation - self.last_miss_m) > usual_m or abs(innovation) > _MOST_LAG_M
        is_sudden = is_surprise and has_leapt
        mend = self._wrong_friction(sample, innovation, span_s) if is_sudden and not upset else None
        if mend is not None:
            covariance += np.outer(mend, mend)
        elif is_surprise:
            covariance[2, 2] += innovation**2  # a sudden change is no news of the constants
        gain = covariance @ row / (row @ covariance @ row + noise)
        # The datum and d can hardly be told apart, so whatever moved both would never be undone.
        if mend is not None:
            gain[0] = 0
        elif upset or abs(state[2] + gain[2] * innovation) > _SLIGHT_M + self.spread_m:
            gain[:2] = 0
        elif abs(state[2]) < _SLIGHT_M:
            state -= state[2] * _SAMPLE_S / _AGEING_S * np.array([sample.per_level, 0.0, 1.0])
        state += gain * innovation
        state[1] = np.clip(state[1], -_MOST_FRICTION, _MOST_FRICTION)
        kept = np.eye(3) - np.outer(gain, row)
        covariance = kept @ covariance @ kept.T + noise * np.outer(gain, gain)  # Joseph's form
        aged_m = self.precision_m + (now_m - self.precision_m) * min(span_s / _BEST_S, 1.0)
        if is_sudden and mend is None and span_s < inf:
            self._disturb(float(state[2]), has_switched=abs(self._switch_m(sample)) >= _SWITCH_M)
        self.state, self.precision_m = tuple(state.tolist()), min(now_m, aged_m)
        self.covariance, self.sampled_s = tuple(map(tuple, covariance.tolist())), time_s
        self.last_miss_m = float(sample.residual_m - row @ state)
        self.last_loss_m = sample.loss_m / sample.per_level
        if self.calm_m is not None:
            apart_m = min(abs(self.error_m - self.calm_m), abs(self.error_m))
            self.calm_m = None if apart_m < _SLIGHT_M else self.calm_m

    def shift(self, step_m: float) -> None:
        """Take a step of the level's reading that water could not make. Left to find that out by
        itself, a noisy sensor would vouch for the new reading for an hour or more."""
        self.state = (*self.state[:2], self.state[2] + step_m)
        self.balance_m += step_m
        self.calm_m = None if self.calm_m is None else self.calm_m + step_m

    def rebase(self) -> None:
        """Take the level as right, so that what is left belongs to the sensor."""
        self.state = (0.0, self.state[1], 0.0)
        self.covariance = ((_DATUM_M**2, 0.0, 0.0), (0.0, self.covariance[1][1], 0.0), (0.0,) * 3)
        self.sampled_s, self.balance_m, self.agreed_s, self.absurd_s = -inf, 0.0, 0.0, 0.0
        self.calm_m = None

    def _disturb(self, error_m: float, has_switched: bool) -> None:
        """Take a sudden change of d. One that mostly undoes the last ends the disturbance."""
        if self.calm_m is None:
            self.calm_m = self.error_m if abs(error_m) > abs(self.error_m) / 2 else None
            return
        # A pump's stop takes away some of a burst's effect too, though not nearly all of it.
        left = abs(error_m - self.calm_m) / max(abs(self.error_m - self.calm_m), _NOISE_M)
        if left < (0.1 if has_switched else 0.25):
            self.calm_m = None

    def _switch_m(self, sample: Sample) -> float:
        """How much the model's head loss has changed since the last sample."""
        last_m = self.last_loss_m
        return 0.0 if last_m is None else sample.loss_m - sample.per_level * last_m

    def _wrong_friction(self, sample: Sample, innovation_m: float, span_s: float) -> Array | None:
        """The change of state that fits both this sample and the last, if a pump has switched
        between them. A transmitter does not step when a pump does, so the friction is what is out,
        and d has been making up for it."""
        if span_s > _FRESH_S or abs(switch_m := self._switch_m(sample)) < _SWITCH_M:
            return None
        friction = innovation_m / switch_m
        if abs(self.state[1] + friction) > _MOST_FRICTION:
            return None
        return np.array([0.0, friction, friction * (self.last_loss_m or 0.0)])

    def _measure_scatter(self, residual_m: float, span_s: float) -> None:
        """Or the noise of its first samples would be its datum, and ever after a wrong level."""
        if span_s <= _FRESH_S:
            self.samples = min(self.samples + 1, _SCATTER_SAMPLES)
            apart_m = min(abs(residual_m - self.last_m) / sqrt(2), 3 * self.scatter_m + _NOISE_M)
            variance_m2 = (self.samples * self.scatter_m**2 + apart_m**2) / (self.samples + 1)
            self.scatter_m = sqrt(variance_m2)
        self.last_m = residual_m


@dataclass
class Liveness:
    """Whether a sensor answers to the pumps at all. It is kept in the journal."""

    still_m: float = inf
    lowest_m: float = inf  # of the model's pressures, while the reading has stood still
    highest_m: float = -inf
    unmoved_s: float = 0.0  # since those were far apart
    dead: bool = False

    def revive(self, reading_m: float) -> None:
        """Take a reading that no model can be held against."""
        if self.dead and abs(reading_m - self.still_m) > _FAR_M:
            self.still_m, self.unmoved_s, self.dead = inf, 0.0, False

    def update(self, reading_m: float, model_m: float, dt_s: float, excused: bool) -> None:
        """Take a reading. It is `excused` while a fire or an empty tank could hold it down."""
        if abs(reading_m - self.still_m) > _STILL_M:
            self.still_m, self.lowest_m, self.highest_m = reading_m, model_m, model_m
            self.unmoved_s, self.dead = 0.0, False
            return
        self.lowest_m, self.highest_m = min(self.lowest_m, model_m), max(self.highest_m, model_m)
        should_have_moved = self.highest_m - self.lowest_m > _SHOULD_SHOW_M
        if should_have_moved and abs(reading_m - model_m) > _FAR_M and not excused:
            self.unmoved_s += dt_s
            self.dead |= self.unmoved_s >= _STILL_S
