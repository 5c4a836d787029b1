"""The numbers that steer the planner, stage by stage. Each is marked with where it comes from.

- physics: a property of water, of the equipment or of EPANET's solution.
- textbook: the usual value for the method.
- tuned: a choice, with no derivation behind it. One set serves every plant; after changing one,
  run the planner's benchmarks.

The prices of violations are in `penalties`. What a plan promises (the simulation's step, its
tolerances and the dwell time) is not tuning, and stays beside the code that checks it. So do guards
against rounding error.
"""

from typing import Literal, NamedTuple


class PolishEffort(NamedTuple):
    """How hard one run of successive linear programming tries.

    It seeks the least "cost", or stops at a "coarse" optimum once it is feasible and its steps are
    small, or stops as soon as it has "feasibility". One that is `brisk` also ends when it crawls.
    """

    goal: Literal["cost", "coarse", "feasibility"]
    radius_s: float  # of the first trust region
    rounds: int
    brisk: bool = False


# --- Posing the problem

SLOWEST_SPEED = 0.1  # physics: what a speed range that begins at 0 is taken to begin at
LEAST_PREFERRED_FLOW = 0.35  # textbook: of design flow at least speed: a least continuous flow
NEARLY_SHUT_LOSS = 1e5  # physics: the loss coefficient of a throttle that passes next to nothing
LEAST_VALVE_SETTING = 0.5  # tuned: of the file's, for a pressure valve with no range
MOST_VALVE_SETTING = 1.5  # tuned: likewise

# --- schedule/: periods, warm starts and switching limits

LONGEST_PERIOD_S = 3600  # tuned: longer spans are cut into equal periods
BRIEF_REST_S = 1800  # tuned: a warm start never drops a longer rest
NEAR_MIN_REST_S = 60  # tuned: a rest this close to its minimum is stuck there
EXCESS_START_S = 1e6  # tuned: one start too many, in seconds of spacing missed
MOST_SPELLS_TRIED = 12  # tuned: the shortest runs and rests that a repair may give up
ROTATIONS = 24  # tuned: attempts to share starts among identical pumps
REPAIR_NOISE = 0.7  # tuned: log-normal spread in the ranking of repairs
ROTATIONS_PER_NOISE = 4  # tuned: attempts for each step up in their randomness

# --- model/: size and cost scales

SMALL_NETWORK = 4000  # tuned: tanks x junctions, up to which each mode gets its own Jacobian
FEW_JUNCTIONS = 150  # tuned: a network with no more is not worth skeletonising
PRESSURE_TRIALS = 24  # tuned: steady states that show which junctions a skeleton must keep
TIGHTEST_JUNCTIONS = 2  # tuned: kept of each district, from each of those
CUSHION_PER_TANK_M = 3e-4  # tuned: aim inside tank limits by about the noise in the levels
STEADIED_S = 3600  # tuned: how much of the previous plan `change_penalty` protects
WATER_COST_FACTOR = 2  # tuned: times the dearest pump's cost of a m3
DESIGN_FLOW_DIVISOR = 2  # tuned: that cost assumes at least design flow over this
FREE_WATER_COST = 1e-3  # tuned: the scale for a m3 where pumping costs nothing

# --- model/: outputs and constraints

MOST_SINGLE_OUTPUTS = 24  # tuned: of one kind; with more, each district's worst is one output
CUT_OFF_PRESSURE_M = -200.0  # physics: a floor: EPANET gives -1e6 m where supply is cut off
LEAST_PUMP_FLOW = 0.02  # physics: of design flow; with less, a pump is dead-headed
LEAST_PUMP_HEAD_M = 0.1  # physics: against less, EPANET has a pump run for nothing
PUMP_FLOW_SCALE = 50.0  # physics: 1 / LEAST_PUMP_FLOW, so that a pump with no flow reads -1
WATER_KN_PER_M3 = 9.81  # physics: the weight of water
CLEARANCE_M = 0.003  # tuned: kept from a tank's floor and top; the model is about this exact
STATE_TOLERANCE = 0.001  # tuned: of a constraint's scale: less is no violation
OUTPUT_TOLERANCE = 0.01  # tuned: likewise
VELOCITY_SCALE_MS = 0.1  # tuned: a violation of a typical size
PEAK_SCALE_KW = 10.0  # tuned: likewise
SCALES_IN_A_CAP = 50  # tuned: a station's cap over a violation of a typical size
SCALES_IN_A_QUOTA = 100  # tuned: likewise, for a source's quota
SCALES_IN_A_PUMP = 20  # tuned: likewise, for a works' largest pump's flow
LEAST_WORKS_M3S = 0.01  # tuned: the least size taken for a works that has no pump
STEADY_CUSHION = 0.01  # tuned: aim this share inside a least flow or a limit on changes
STEADY_PRICE_OVER_HINT = 4  # tuned: their penalties over what meeting them usually costs
SOLAR_PERIOD_S = 1800  # tuned: the model takes the sun's mean over this long
BUDGET_PRICE_OVER_HINT = 100  # tuned: a penalty over what meeting the limit usually costs
OUTPUT_PRICE_OVER_HINT = 300  # tuned: likewise
WATER_COST_OVER_HINT = 2  # tuned: the same ratio for a m3 in a tank, from the water cost

# --- model/: full tanks

TRICKLE_M3S = 1e-5  # physics: a smaller flow is within the error of EPANET's solution
AJAR_TURNS = 4  # tuned: for each shut tank, to balance those that drain one another

# --- model/: integration by Heun's method

STEP_ERROR_M = 0.012  # tuned: between Euler's step and Heun's, whose own error is far smaller
SHORTEST_STEP_S = 120.0  # tuned: unless an event ends it sooner
FIRST_STEP_S = 1800.0  # tuned: the step size that integration begins with
LONGEST_STEP_S = 3600.0  # tuned: however small the error
STEP_SAFETY = 0.9  # textbook: the safety factor of step-size control
STEP_GROWTH = 3  # textbook: the most that one step may exceed the last, as a factor
STEP_LENIENCY = 1.5  # tuned: a step is kept within this factor of its error or least size
STEP_COUNT_BIAS = 0.3  # tuned: added before a span's number of steps is rounded
TELLING_STEP_S = 30  # tuned: a shorter step says nothing about the right size
STEP_STRETCH = 1.3  # tuned: how far a step is stretched to end at a tank's event
REUSE_RATES_ERROR = 0.3  # tuned: of STEP_ERROR_M: below it, end rates serve for the next start

# --- model/: Jacobians by finite differences

LEVEL_STEP_M = 0.05  # tuned: the difference taken in a level
LEVEL_REACH_M = 0.3  # tuned: a Jacobian is reused while every level is this near
LARGE_REACH_FACTOR = 3  # tuned: times that, on a large network
SWITCH_REACH_FACTOR = 0.3  # tuned: times that, for the effect of a switch
LEAST_CURVE_SPAN = 0.06  # tuned: of an actuator's range, between the points of a parabola
CURVE_MOST_SPANS = 2.5  # tuned: a parabola is reused if no wider than this many wanted spans,
CURVE_REACH_SPANS = 1.6  # tuned: if the value stays within this many of its spans,
CURVE_RIVAL_SPANS = 0.3  # tuned: and if the other actuators have moved less than this many
LEAST_RUNNING_VALUE = 0.01  # tuned: keeps a sampled point from meaning "off"
UNSOLVABLE_OUTPUT = 1e3  # tuned: the fall in every output given to a mode with no solution
MOST_CACHED_NUMBERS = 4_000_000  # tuned: in each cache: about 32 MB
HALF_IMPLICIT_STIFFNESS = 6  # textbook: gives exact decay's 1/2 + stiffness/12

# --- model/: which actuators interact

STRONG_COUPLING = 0.08  # tuned: the share of an effect that depends on another bank
SIDE_BY_SIDE_COUPLING = 100.0  # tuned: added for pumps on the same manifolds, to join them first
FEW_PAIRS = 60  # tuned: with more, coupling is measured once and distant pairs are skipped
LEAST_SHARED_EFFECT = 0.2  # tuned: on the same tanks; with less, a pair is distant
LEAST_RELATIVE_EFFECT = 0.1  # tuned: a bank counts as at least this much of the other
MOST_ORDERED_BANKS = 5  # tuned: in a group whose switches keep their order in a step
MOST_STATION_MODES = 4096  # tuned: in the table of a station with a hard limit
MOST_MODES = 64  # tuned: in one group's table
MODES_IN_ALL = 256  # tuned: shared among the banks, so that large networks get smaller groups
LEAST_MODES = 8  # tuned: the least that this sharing leaves a group
TRIAL_VALUE_STEP = 0.12  # tuned: between tabulated speeds
LEAST_TRIAL_VALUES = 3  # tuned: tabulated in a range of speeds or settings
MOST_TRIAL_VALUES = 6  # tuned: likewise

# --- milp/

NEARLY_FULL = 0.1  # tuned: of a tank's range: this near its top, the LP may let it shut
DISTINCT_VALUE = 0.01  # tuned: the present speed is tabulated too if this far from the rest
SLIGHT_MODE_EFFECT = 2e-4  # tuned: metres a period; less is not worth a coefficient
SLIGHT_STATE_SLOPE = 5e-4  # tuned: likewise, for each metre of level
SLIGHT_OUTPUT_SLOPE = 0.02  # tuned: likewise, in an output's scale
LEAST_TURN_M = 0.1  # tuned: a smaller change of level within a period is left to the polish
LEAST_PERIOD_SHARE = 0.01  # tuned: a shorter run or rest is rounded away
STEADY_PATHS = 12  # tuned: ways to round a works' flow that are carried from period to period
STEADY_CATCH_UP_S = 7200.0  # tuned: in which the water that rounding left over is made up
STEADY_EXCESS_S = 1e5  # tuned: a flow beyond its limits is as bad as owing it for this long
STEADY_SWITCH_S = 900.0  # tuned: likewise, a change of flow or of pumps
MILP_NODES = 100  # tuned: a bound on effort that, unlike time, is the same on any machine
MILP_GAP = 0.002  # tuned: the relative gap at which HiGHS stops

# --- slp/: the step's variables and rows

VALUE_RANGE_PER_HOUR = 0.3  # tuned: of its range that a value may move at a radius of 1 h
WHOLE_SHARE = 0.99  # tuned: a variable above this is at its bound
MOST_RADIUS_DIVISOR = 8  # tuned: a short step counts as at least the radius over this
MOST_SWITCHES_COMBINED = 3  # tuned: more coinciding switches move only singly or all
NEAR_OUTPUT = 6.0  # tuned: in its scale: with more slack, an output gets no row
MOST_TRIP_GAIN = 2.0  # tuned: of a control that trips; a steeper slope holds too briefly
AT_TOP_M3 = 1e-3  # tuned: a limit with less slack when its tank fills is the top itself
TOUCH_S = 20.0  # tuned: a tank that is shut for less has only touched its top
ALLOWED_WORSENING = 0.02  # tuned: of an output's scale, within a time shift
ALLOWED_FLOW_JUMP = 0.1  # tuned: likewise, for a change of flow
LEAST_REFUSED_M3S = 1e-4  # tuned: a floor on the divisor when refused water is shared out
ROW_BATCH = 1_000_000  # tuned: numbers gathered before rows are thinned
ROW_LEEWAY = 0.1  # tuned: of its scale: a row that cannot come this near to binding is dropped
STEP_INERTIA = 1e-6  # tuned: of an hour's cost, so that a change with no gain is not made
FIRST_ROW_SLACK = 0.02  # tuned: of its scale: a row with less slack is in the LP from the start
MOST_LP_PASSES = 40  # tuned: each adds the rows that the last solution broke

# --- slp/: the trust region

WIDEST_RADIUS_S = 3600.0  # tuned: about one period
FINE_RADIUS_S = 25.0  # tuned: shorter steps are taken only to remove a violation
FINEST_RADIUS_S = 3.0  # tuned: no step is shorter
FINEST_VALUE_RADIUS_S = 100.0  # tuned: below it, a shorter secant in speed finds nothing more
SECANT_DIVISOR = 3  # tuned: shortens that secant
SLIGHT_VIOLATION_HOURS = 2.0  # tuned: below it, feasibility is sought by the smallest step
PRECISION = 1e-4  # tuned: of the cost: a smaller gain is not worth a step
COARSE_PRECISIONS = 20  # tuned: times that, for a coarse polish
VIOLATION_PRECISION = 1e-3  # tuned: likewise, of the violation cost
WEIGHT_OVER_DUAL = 2  # textbook: an exact penalty's weight must exceed the multiplier
POOR_GAIN = 0.25  # textbook: of the predicted gain: below it, the radius shrinks
GOOD_GAIN = 0.6  # tuned: above it, the radius grows
RADIUS_SHRINK = 0.5  # textbook: after a poor step
RADIUS_COLLAPSE = 0.3  # tuned: after a step that loses
RADIUS_GROWTH = 2  # textbook: after a good step
CORRECTION_GAIN = 0.5  # tuned: below it, a second-order correction is tried
LAST_STEP_PRECISIONS = 10  # tuned: a step that predicts less is taken to be a last one
STUCK_VIOLATION = 0.1  # tuned: a violation is stuck if a step would remove less of it
STEPS_OF_HOPE = 6  # tuned: a polish gives up if this many like steps cannot beat its rival,
GIVE_UP_RADIUS_S = 100  # tuned: but only at a larger radius than this
CRAWL_ROUNDS = 3  # tuned: a brisk polish ends once so many rounds have gained less than
CRAWL_PRECISIONS = 10  # tuned: this many times PRECISION,
CRAWL_VIOLATION = 0.1  # tuned: or removed less than this share of the violation

POLISH_FULL = PolishEffort("cost", 1800.0, 30)  # tuned: for a new draft
POLISH_RESTORED = PolishEffort("cost", 900, 30)  # tuned: for one just made feasible
POLISH_SUPPLIED_PART = PolishEffort("coarse", 1800.0, 30)  # tuned: its suppliers will still change
POLISH_WARM_START = PolishEffort("coarse", 1200, 15, brisk=True)  # tuned: re-plans carry on
RESTORE = PolishEffort("feasibility", 1800.0, 6)  # tuned: one attempt at feasibility
RESTORE_FURTHER = PolishEffort("feasibility", 1800.0, 3)  # tuned: while violations fall fast
RESTORE_TIGHTENED = PolishEffort("feasibility", 900, 6)  # tuned: after constraints were tightened
RESTORE_AT_END = PolishEffort("feasibility", 600, 2)  # tuned: when a polish ends just infeasible

# --- verification/

MOST_TIGHTENINGS = 4  # tuned: simulations that may follow the first
TIGHTENING_STEP_M = 0.015  # tuned: after a tank ran empty or spilt, or a pump stalled
LARGEST_TIGHTENING = 5.0  # tuned: at one time, in the violation's own unit
SHEDDING_SPEED_STEP = 0.02  # tuned: by which a pump is slowed where it passes a hard cap
MOST_SLOWINGS = 5  # tuned: of those steps, before pumps are stopped instead
DRY_RUNNING_S = 300  # tuned: a run with no flow for longer is cut from even the least harmful plan
MOST_DRY_RUN_CUTS = 6  # tuned: stopping one pump may leave another dry
VALVE_GAP_S = 60  # tuned: between a valve's move and a pump's switch, where their order matters
STAGGERING_COST = 0.005  # tuned: the share of its bill that a plan may pay to start in turn
AT_TANK_END_M = 1e-4  # physics: this near its floor or top, a simulated tank is empty or full
FILLED_M = 1e-3  # tuned: a tank this near its top is blamed for a stalled pump
INHERITED_M = 0.05  # tuned: a violation no more than this above the initial one is blamed on that
MOST_REPORTED_NODES = 10  # tuned: of each kind; more tell nothing new
FEEDER_SHARE = 0.1  # tuned: of the best feeder's inflow, to be named as a cause
FLAT_OUT_DUTY = 0.9  # tuned: feeders that run this much of the time can give no more

# --- search/

GREEDY_LOOK_AHEAD_S = 7200.0  # tuned: the greedy start judges levels this far on
GREEDY_HEADROOM = 0.1  # tuned: of a tank's range, aimed for above its end level
SAME_SCORE = 2e-4  # tuned: scores this close, relatively, are one solution
FRUITFUL_GAIN = 2e-3  # tuned: of the score: a round that gains less tries a search's patience
ACCEPTED_WORSENING = 0.004  # tuned: the mean by which the search may stray above its incumbent
MOST_RESTORATIONS = 12  # tuned: attempts to restore feasibility
FAST_FALL = 30  # tuned: a violation that falls this many times in a polish will go on falling
USEFUL_FALL = 0.9  # tuned: an attempt must leave less than this share of the violation
LP_START_ADVANTAGE = 10  # tuned: an LP start this many times better needs no greedy one
REPEATS = 4  # tuned: fresh starts that return to the incumbent, to have converged,
ACTUATOR_DAYS_PER_REPEAT = 3  # tuned: and one more for each so many actuators x days
STALLED_ROUNDS = 30  # tuned: or else rounds without gain,
STALLED_ROUNDS_PER_ACTUATOR_DAY = 20  # tuned: and so many more
CLEAR_GAIN = 2  # tuned: in SAME_SCORE: a gain that restarts both counts
REPEAT_DISTANCE = 10  # tuned: in SAME_SCORE: a fresh start this near is a repeat
LEAST_GAIN_DIVISOR = 10  # tuned: SAME_SCORE over this makes a new incumbent
RELAXATIONS = 3  # tuned: LPs for the first draft
LARGE_RELAXATIONS = 2  # tuned: likewise, on a large network
RELAXING_SHARE = 0.05  # tuned: of the time left, after which no further LP is begun
FEW_ACTUATORS = 9  # tuned: with more, a search that counts its rounds puts off the MILP,
MILP_HANDICAP = 3  # tuned: until each other neighbourhood has had about so many
UNAVOIDABLE_S = 1500  # tuned: a violation that ends so soon is owed to a rest or a level of now
PRICE_NOISE = 0.01  # tuned: relative, to choose among schedules that tie
PUMPS_FREED_FOR_HOURS = 8  # tuned: by fix-and-optimise over some hours
HOURS_FREED = (6, 12)  # tuned: the range of those hours
PUMPS_FREED_FOR_A_DAY = (3, 4)  # tuned: the range, by fix-and-optimise over a day
LARGE_PUMPS_FREED_FOR_A_DAY = (1, 3)  # tuned: likewise, on a large network
FIRST_MILP_EFFORTS = (1, 2)  # tuned: in MILP_NODES, for the first such MILPs
LATER_MILP_EFFORTS = (4, 1)  # tuned: and in turn for the rest
NEAR_PEAK = 0.8  # tuned: of a billed peak's excess: periods above it are freed,
AROUND_PEAK_S = 3 * 3600  # tuned: with those this near to them
INSERT_EFFORT = 1.0  # tuned: each neighbourhood's share of the search
RESTART_EFFORT = 0.7  # tuned: likewise
FREE_HOURS_EFFORT = 0.6  # tuned: likewise
SHAKE_EFFORT = 1.0  # tuned: likewise
FREE_PUMPS_EFFORT = 0.4  # tuned: likewise
PROBE_S = 600.0  # tuned: the length at which a new run or rest is priced
MOST_PROBES = 1500  # tuned: priced at once
LEAST_PROBE_GAIN_HOURS = 1e-4  # tuned: to be worth trying
INSERTED_LENGTHS_S = (300, 900, 1800)  # tuned: of a new run or rest
SHAKE_BIAS_S = 3600  # tuned: a run or rest is shaken with odds 1 / (its length + this)
SHAKE_LOG_LENGTH = (7.5, 0.8)  # tuned: mean and spread of ln(seconds): about half an hour
SHAKE_VALUE_CHANCE = 0.3  # tuned: of changing a speed or setting instead of times
SHAKE_MOVE_S = 10800  # tuned: the spread of a move
SHAKE_MOVED_LENGTHS = 4  # tuned: the longest that a moved run stays, in drawn lengths
RESERVED_SIMULATIONS = 1.2  # tuned: time kept back to verify the last change
TIMED_SOLVES = 8  # tuned: to guess how long a simulation takes
HURRIED_S = 20  # tuned: with less time, the greedy start comes first
STALLED_BEFORE_ADOPTING = 12  # tuned: rounds, before a partner's plan replaces the incumbent
FEW_FOR_FEWER_STARTS = 5  # tuned: pumps and valves, up to which a partner allows fewer starts
WORTH_A_PARTNER_S = 2.0  # tuned: a process takes about a second to start

# --- decomposition/

WHOLE_UP_TO = 16  # tuned: pumps and valves
MOST_IN_A_PART = 12  # tuned: likewise
LARGEST_PART = 0.8  # tuned: of them all: with a larger part, dividing gains nothing
LEAST_STORE_S = 3600  # tuned: of the flow drawn; with less, both sides must pump in step
LEAST_SUCTION_M = -10.0  # physics: the pressure of a vacuum
LEAST_FLOW_JUMP = 0.02  # tuned: of the largest flow: a smaller change is no switch
SNAP_S = 20  # tuned: a neighbour's switch this near a period's edge needs none of its own
SUPPLIER_SAMPLE_S = 120  # tuned: for the mean of a supplier's level
SWEEPS = 6  # tuned: over the parts, to make them agree
FIRST_DRAFTS_SHARE = 0.6  # tuned: of the time, for the parts' first drafts
PART_OVERRUN = 2  # tuned: times its fair share of the time that one part may take
VIOLATION_GROWTH = 1.1  # tuned: a part answers its neighbours if its violation grows so much
ROUNDS_A_PLAN = 5  # tuned: from a gain until the whole is verified
RESERVED_AGREEMENTS = 1.5  # tuned: time kept back, in what agreeing and verifying last took
