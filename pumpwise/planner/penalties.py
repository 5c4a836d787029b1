"""What breaking each limit costs, in hours of running every pump. All are tuned.

They rank hard caps above supply, supply above pressure, pressure above other equipment, that above
water quality, and all of them above the bill. The prediction model (`model.constraints`) and the
verdict on a simulation (`verification.shortfalls`) both take their prices from here, so that they
rank plans alike.
"""

# For a violation of one scale in one period.
HARD_CAP = 1e6  # 2 % of a station's cap
TANK_LOW = 3000.0  # a metre
TANK_HIGH = 1000.0  # a metre
PRESSURE = 100.0  # a metre
EQUIPMENT = 50.0  # a pump with no flow, 0.1 m/s of velocity, or 2 % of a station's cap
END_OF_HORIZON = 30.0  # a metre of end level, 1 % of a quota, or a point of resilience
PRESSURE_MARGIN = 0.25  # a metre
PREFERRED_FLOW = 0.1  # 2 % of a pump's design flow
TURNOVER = 10.0  # a metre that a tank is not drawn down
LEAST_FLOW = 0.2  # a twentieth of a works' largest pump's flow
FLOW_CHANGE = 0.1  # likewise; it counts on both sides of a step
STEADY_MARGIN_SHARE = 0.5  # of those two, for their margins

# For what only a simulation shows, or measures in another unit than the model.
TANK_EMPTY_PER_MIN = 100.0
TANK_SPILLS_PER_MIN = 10.0
NO_FLOW_PER_MIN = 5.0
LOST_WATER_PER_M3 = 0.1
UNCONVERGED_PER_MIN = 1.0
SOURCE_PER_M3 = 0.1
STATION_PER_KW = 10.0
STATION_PER_M3S = 1e4
STEADY_PER_M3S = 100.0
TURNOVER_PER_M3 = 0.02
SPACING_PER_MIN = 1.0  # a run, rest or dwell that is too short

# For switching.
EXTRA_START = 30.0
MILP_SHORT_SPELL_PER_HOUR = 10.0
MILP_TURNING_POINT_DIVISOR = 10  # a level's turn within a period is only estimated, so costs less
START_TOKEN = 2e-4  # so that of two equal plans the calmer wins
MILP_START_TOKEN = 1e-4

# For each m3, as multiples of the model's `water_cost` instead.
OVERFLOW = 100.0  # from a tank that may overflow
SPILL = 3.0  # from a tank that EPANET fails to shut
TOP_MARGIN = (
    5.0  # within the upper margin, where the guard would stop pumps that have no start left
)
SPARE_WATER = 0.04  # short of a margin that a pump could make good: its chance of being needed
LEAST_OVER_QUOTA = 20.0
