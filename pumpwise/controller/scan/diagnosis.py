"""What the estimator concludes from the plant's readings. The scan acts on it."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True, slots=True, kw_only=True)
class LevelFinding:
    """What is thought of one tank's level."""

    estimate_m: float  # the filtered reading or, while that is not believed, dead reckoning
    noise_m: float = 0.0  # the reading's usual scatter
    hidden_m: float = 0.0  # how much higher it could be, if a loss is really a low reading
    doubt_m: float | None = None  # how far dead reckoning may have strayed
    fault: str = ""  # why the reading is not believed, worded to follow "the level is"
    second_fault: str = ""  # the same, of a second transmitter


@dataclass(frozen=True, kw_only=True)
class Diagnosis:
    """What is believed, what is suspect, and the likely cause. Empty means no evidence."""

    levels: Mapping[str, LevelFinding] = field(default_factory=dict)
    losses_m3s: Mapping[str, float] = field(default_factory=dict)  # unexplained, by tank
    no_flow: tuple[str, ...] = ()  # pumps that run and deliver nothing
    may_be_dry: tuple[str, ...] = ()  # pumps with no meter, whose flow is about what is lost
    failed_meters: Mapping[str, str] = field(default_factory=dict)  # the evidence, by signal
    heavy_draw: tuple[str, ...] = ()  # pressure sensors at which a low reading has a known cause
    extra_draw: tuple[str, ...] = ()  # those of them where that is more water than was forecast
    # The model's pressure at each failed sensor, while a zone's meter shows a heavy draw.
    stand_ins_m: Mapping[str, float] = field(default_factory=dict)
