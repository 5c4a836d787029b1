"""Where demand forecasts come from."""

from typing import Literal

from pydantic import Field, PositiveFloat

from pumpwise.config.base import Section, SitePath
from pumpwise.config.blocks import UNITS
from pumpwise.config.holidays import HolidayNames

FlowUnit = Literal["m3/h", "L/s", "m3/s", "m3/d", "ML/d", "gpm", "MGD"]
TO_M3S = UNITS["flow"]


class DemandSettings(Section):
    """Where demand forecasts come from: the PLC, a file, what was learnt, then the patterns."""

    file: SitePath | None = None
    """A forecast: a time column, then a column named for each zone. Re-read when it changes."""
    history: SitePath | None = None
    """Past flows, laid out like `file`, so that the forecaster does not start from nothing."""
    unit: FlowUnit = "m3/h"
    """The unit of the flows in `file` and `history`. Gallons are US gallons."""
    day_first: bool | None = None
    """Whether 01/02/2025 in those files is in February. Needed only where no date shows it."""
    holidays: HolidayNames = ()
    """Days with a holiday's demand: a country ("IT"), a region ("IT-MI") or dates ("12-24")."""
    plc_max_age_h: PositiveFloat = 26
    """A PLC's forecast is stale once its first value is older than this."""
    plausible_factor: float = Field(default=2.5, gt=1)
    """A PLC's or file's forecast is refused if this many times off from every later source."""
    confidence: float = Field(default=0.95, ge=0.5, le=0.99)
    """The share of forecast errors that the error band is to cover."""
