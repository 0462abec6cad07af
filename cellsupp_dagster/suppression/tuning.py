"""Every number that steers `method: auto`. They decide its speed and what it hides, and never whether it is safe.

They were set by trial on the tables of docs/benchmarks.md. Changing one changes patterns, and recompiles the kernels.
Tolerances are not tuning, and stand beside the arithmetic that they belong to.

*Work* is a count of the kernels' own steps, of about three nanoseconds each. It is the same on every machine, so a
budget of work gives the same pattern in every run, where a budget of time would not. The small numbers that the kernels
add to `work` are each loop's measured cost in such steps.
"""

ENDLESS = 2**56  # work

# --- Work for one LP ---
HASTY = 2_000_000  # where other LPs are waiting that may be worth as much
PATIENT = 200_000_000  # after which a general solver is the better tool
WORK_PER_TERM_OF_LONGEST_EQUATION = 500  # added to either, so that one long equation does not use it all
SLICE = 30_000_000  # between looks at the clock

# --- The prices in the sparse LP (kernels/simplex.py) ---
TIE_BREAK = 1e-9  # of a cell's cost, added for each equation that it is the total of: ties go to inner cells
FRICTION = 0.003  # moving a hidden cell costs this share of the primary's own cost, which keeps witnesses short
FRICTION_SPREAD = 0.3  # each cell's friction rises at random by up to this share, against dual degeneracy
HOMING = 0.02  # and by this share for each equation that the LP has reached
SHUNNING = 4  # an insider's cell has this many frictions more, where the witness must answer that insider
CLOSING_DISCOUNT = 0.99  # for a hidden cell that leads to no new equation, and so may close the witness
SMALLEST_ROOM = 1e-6  # in levels: caps the price by the unit of a cell with next to no room
MENDING_FURTHER, MENDING_BACK = 0.3, 0.02  # of the price, for moving a cell of an old witness more, or less

# --- Which LPs to try (kernels/finding.py, window.py) ---
MOST_SLOTS = 4000  # equations that one LP may reach: the inverse takes the square of this
BUYING_ATTEMPTS = 6
RETRY_FRICTION, RETRY_HOMING = 6, 4  # factors for each further attempt, which keep the LP nearer to the primary
WIDE_EQUATION = 50  # terms, from which a cycle is sought before any LP
SHORT_WITNESS = 100  # cells, up to which a new witness is tried before the old one is mended
WORK_PER_CELL_OF_SHORT_WITNESS = 1000
MENDABLE_TRIED = 4  # old witnesses that are compared
LONG_EQUATION = 400  # terms, from which an LP first tries a window
WINDOW_RING = 24  # blocks in each of the window's two rings
FEWEST_BLOCKS = 200  # for windows to be of use

# --- Memory (kernels/state.py, search/model_search.py) ---
PROOF_SIZE = 4  # witnesses that are recorded for one requirement; a longer proof is looked up again
MOST_CUT_ENTRIES = 20_000_000
WITNESS_ENTRIES, WITNESS_ENTRIES_PER_CELL = 1_000_000, 20  # beyond which those that no proof rests on are forgotten

# --- The first pass (search/model_search.py) ---
PATIENT_PASS, PATIENT_PER_CELL = 3_000_000_000, 10_000  # work, after which its LPs are hasty

# --- One exchange (kernels/exchange.py, passes.py) ---
MOST_RUINED = 8  # secondaries that are published at once
RUIN_ALONG_EQUATIONS = 0.7  # the chance that the next one shares an equation with an earlier one, and not a witness
PRICE_JITTER = 1.5  # all prices rise at random by up to this share
PRICE_OF_RETURN = 3  # and that of the first cell published by up to this, so that it is not just bought back
FRICTION_RANGE = 10  # the friction is up to this many times the usual
PRUNING_JITTER = 0.3  # blurs the order "dearest first"
EXCHANGE_ROUNDS = 20  # of protecting again
MOST_SPENT = 3  # times what was freed, before an exchange is hopeless
LPS_PER_EXCHANGE = 10  # its work, in hasty LPs

# --- `effort: standard` (search/local_search.py, relaxation.py) ---
BUDGET, BUDGET_PER_CELL = 1_000_000_000, 10_000  # work after the first pass
WORTHWHILE_GAIN = 0.01  # a cleanup outlasts the budget while each further half budget gains this share
ROUND_PER_SECONDARY = 200_000  # work for a round of exchanges: some ten tries for each secondary
LONGEST_ROUND, LONGEST_ROUND_PER_CELL = 100_000_000, 3000
HEAT, COOLING_STAGES = 0.05, 6  # the mean loss that an exchange may make at first, as a share of what it freed
RESTART_THRESHOLDS = (0.7, 0.4)  # a restart keeps the cells that the covering LP hides by more than this
RESTART_PRICE = 1.02  # and buys a cell for its cost times this, less its value in that LP
SEPARATING_THRESHOLDS = (0.6, 0.3, 0.01)  # the roundings of the covering LP that are checked for new cuts
STALLED = 1.001  # the bound has stalled once three LPs have raised it by less than this factor
WORK_PER_COVERING_TERM = 800  # what HiGHS takes for the covering LP, in the kernels' steps

# --- Dense tables: when (search/first_pattern.py) ---
PROBE, PROBE_PER_CELL = 30_000_000, 100  # work that the sparse LPs get to show their pace
SLOW_PACE = 1_000_000  # work for each requirement, from which the table counts as dense

# --- Cubes (kernels/dense/cubes.py) ---
MOST_FREE_CUBES, MOST_PAID_CUBES = 6, 24  # in one witness
WORK_PER_FREE_CUBE, WORK_PER_PAID_CUBE = 30_000, 60_000
LEAVES_TRIED = 16  # that may rise with a primary total, in one dimension
MOVES_TRIED = 256  # in one dimension
CUBE_SHUNNING = 100  # an insider's cell counts as this many corners, where the witness must answer that insider

# --- Choosing a box (kernels/dense/boxes.py) ---
POSITIONS_PER_MEMBER = 20  # the most that a box may hold, usable or not
CODES_TRIED = 64  # for each one that is added
NEARNESS = 3  # a cell counts this many times more for each dimension in which it has the seed's code
BOX_JITTER = 0.3  # blurs the choice, so that no two boxes are alike

# --- The LP in a box (kernels/dense/tableau.py, box_simplex.py, witnesses.py) ---
PIVOT_THRESHOLD = 0.5  # the least pivot that eliminates a row, as a share of the row's largest entry
EXCHANGE_THRESHOLD = 0.1  # the same within a column, for one that only makes the basis cheaper
SPARSE_COLUMN = 6  # a column is sparse if fewer than one in this many entries are not zero
MOST_ACTIVE_ROWS = 800
ROWS_AT_ONCE = 16
WIDEST_WEIGHTS = 1e9  # the dearest to the cheapest; any more would drown the cheap ones in rounding errors
BOX_FRICTION = 0.01  # the weight of a cell that costs nothing, where the cheapest other one has 1
BOX_SPREAD = 0.3  # each weight rises at random by up to this share, against dual degeneracy
BOX_SHUNNING = 30  # frictions more for an insider's cell, where the witness must answer that insider
LEAST_BOX_ROOM = 0.2  # in levels: caps the price by the unit of a small cell

# --- Boxes (search/boxes.py, kernels/finding.py) ---
SMALLEST_BOX, LARGEST_BOX = 500, 4200  # cells; the largest tableau takes 140 MB
BOX_SCALE = 210_000  # a sweep's boxes have this many cells, over the square root of the table's
WORK_PER_BOX_LP = 4  # times the square of the box's size
STEEPNESS = 4.0  # weights are prices to this power, so that many cheap cells are preferred to one dear one
TYPICAL_PERCENTILE = 25  # of the prices: the *typical* price
BOXES_TRIED, BOX_GROWTH, BAR_GROWTH = 4, 1.4, 3  # for one witness: each is larger, and a dearer answer will do
LAST_BID = 40_000_000  # work for the sparse LP, where the answer is still dear after them
FIRST_BOXES = (500, 1200)  # for what cubes leave of the first pattern
DESCENT_BOX = 800  # hidden cells
PASSING_VISIT, MOST_VISITS = 0.3, 2  # a descent's seed has a whole visit, and each other member this share
JITTER_PER_LOYALTY = 0.6  # a descent's prices are blurred by this times what its loyalty lacks of 1
SMALL_PROVING_BOXES, LARGE_PROVING_BOXES = (500, 1200), (1200, 3000, 4200)  # hidden cells, for an audit's witnesses

# --- Improving a dense table (search/dense_search.py) ---
CUBES_SUFFICE = 0.3  # typical prices for each primary, up to which the cubes' pattern is only cleaned
RUNGS = (2, 4, 10, 30)  # the dearest cell that each sweep may buy, in typical prices
CLIMB, CLIMB_PER_CELL = 2_600_000_000, 46_000  # work; what the sweeps leave of it is for bargaining
BARGAINING_BOX = 1000  # its first box
FIRST_BAR, LOWEST_BAR = 10, 3  # the cost that will do, in typical prices
SPARSE_TRIAL, SPARSE_TRIAL_PER_CELL = 2_500_000_000, 80_000  # work for a first pass by sparse LPs after all
HOPE = 1.3  # times the best objective so far, up to which that pass is worth a cleanup
RIVAL_EFFORT = 0.55  # scales the boxes of a climb that runs beside a descent
MOST_GROWTHS = 4  # of the boxes, at `effort: best`
LOYALTIES = (0.5, 0.25, 0.8)  # of the descents in a table that one box holds
DENSE_BUDGET, LONG_DESCENT = 1_000_000_000, 2_600_000_000  # work

# --- Lanes (search/lanes.py) ---
CELLS_FOR_LANES = (50_000, 50_000, 100_000)  # the number of lanes doubles at each
DENSE_CELLS_FOR_LANES = (20_000, 30_000, 200_000)
FIRST_ROUND, ROUND_GROWTH, FEWEST_ROUNDS = 48, 0.5, 24  # items; the share of those done that a round adds
LANES_BUDGET, LANES_BUDGET_PER_CELL = 2_500_000_000, 10_000  # work of all lanes together, after the first pass

# --- Whole numbers (search/whole_numbers.py) ---
ALL_IN_WHOLE_NUMBERS = 10_000  # cells, up to which every count is proven so, whatever it takes
MENDING_BOXES = (500, 1500)  # hidden cells
MENDING_BUDGET = 200_000_000  # work, for larger tables
