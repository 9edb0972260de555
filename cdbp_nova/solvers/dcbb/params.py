"""The tuning values of dcbb. Effort is work in estimated seconds, as ``Effort`` counts it."""

from dataclasses import dataclass

SECONDS_PER_WORK = 6e-9
"""The effort of one inner step of a kernel."""


@dataclass(frozen=True)
class ScheduleParams:
    """The most that each step may take, as a share of the time limit."""

    relaxation: float = 0.2  # The first linear programs.
    brief_step: float = 0.02  # Centring the mix, and a search before the dive.
    construction: float = 0.4  # Building a plan from patterns.
    repair: float = 0.1  # Reducing the last plan before a new one is built.
    placing_all: float = 0.7  # Trying to place every VM in a tight pool.
    filling: float = 0.25  # One search with overloads on the whole of such a pool.
    shedding: float = 0.4  # The same, giving up VMs, once it is proved too small.
    priority: float = 0.15  # Choosing the VMs that a short pool takes.
    before_undoing: float = 0.95  # All of a replan but undoing needless moves.


@dataclass(frozen=True)
class BoundParams:
    """The relaxation, and the prover that tightens it."""

    few_sizes: int = 8  # With more host sizes, those that are nearly equal form one class.
    size_tolerance: float = 0.005  # How far apart they may be in each resource.
    few_rows: int = 24  # With more at a peak, anti-affinity requests share rows.
    long_pattern: float = 8  # With so many VMs on a host, room is first pooled by class.
    least_fluid_vms: int = 100  # But not for a peak of fewer VMs.
    most_fluid_variables: int = 10_000  # Beyond this, that program takes no more peaks.
    size_discount: float = 1e-4  # How much cheaper it takes the largest class to be.
    most_kinds: int = 400  # With more at a peak, similar kinds are merged.
    most_entries_to_learn: int = 1_000_000  # Hosts times kinds of a plan's patterns.
    most_peaks: int = 12  # In one linear program.
    most_rows: int = 600  # Of that program, beyond which old peaks are dropped.
    rounds: int = 5  # Of adding harder peaks, and of pricing while centring.
    centred_peaks: int = 6  # The peaks for which the mix is centred.
    price_tilt: float = 0.02  # How far centring changes the prices.
    mix_tolerance: float = 1.002  # A centred mix stays if this multiple of it will do.
    most_comparisons: int = 10_000_000  # Of sizes, to extend duals to all kinds.
    few_patterns: int = 1500  # So many are enumerated whatever the effort.
    most_patterns: int = 8000  # With more, HiGHS ignores the clock for seconds.
    effort_per_pattern: float = 2e-4  # What HiGHS spends on each of a few patterns.
    doubling_patterns: int = 3000  # At this many, each costs twice as much.
    near_mix: float = 0.85  # A fleet with less of a class of the mix is lopsided.
    first_effort: float = 0.1  # For each step of the prover. It doubles every cycle.
    step_effort: float = 0.005  # What a step costs besides its programs.
    peaks_per_step: int = 3  # The untried peaks that a step adds.
    hard_peak_lead: float = 0.03  # The load added to a peak that looks hard.
    most_linked_columns: int = 200  # Peaks times resources in one subproblem.
    most_cuts: int = 200  # Older cuts on the fleet are forgotten.
    fleet_nodes: int = 200  # Of branch and bound over the cuts.


@dataclass(frozen=True)
class PricingParams:
    """Column generation."""

    most_tables: int = 6  # With more host classes, those of one size share a table.
    smoothing: float = 0.6  # The weight of the best duals so far (Wentges).
    least_rows_to_smooth: int = 40  # Smaller programs converge without it.
    most_new_patterns: int = 20  # For one bin in one round.
    most_exact_entries: int = 2_000_000  # A larger table gets a coarse grid.
    most_cells: int = 6000  # Of a coarse grid.
    cells_per_kind: int = 100  # Of a coarse grid for few kinds.
    work_for_best: int = 400_000  # Inner steps to find the best pattern.
    work_for_another: int = 20_000  # Inner steps for each further pattern.
    work_to_list_one: int = 10_000  # Inner steps for each pattern that may be enumerated.
    many_kinds: int = 50  # With so many at a peak, patterns may count as short.
    short_pattern: float = 6  # They do if a host holds no more VMs than this, by volume.
    cells_if_short: int = 500  # Of the grid, which then has one axis.
    more_if_short: int = 5  # How many times more new patterns a round then takes.
    work_for_first: tuple[int, ...] = (3000, 30_000, 600_000)  # Ever deeper, for a first kind.
    enough_found: int = 10  # With more patterns, the search goes no deeper.


@dataclass(frozen=True)
class SearchParams:
    """Building a plan, and reducing its fleet."""

    most_threads: int = 16  # Each has a search of its own, with its own tables.
    few_rows: int = 30  # With more kinds at the peak, a search precedes the dive.
    brief_per_row: float = 1e-3  # That search's patience for each kind.
    most_pairs_to_dive: int = 300  # With more kinds times classes, a fluid peak is dealt out.
    tight_set: float = 0.85  # A set under this share of the heaviest gets no dive.
    isolated_set: float = 0.7  # The least share of a set in the VMs that overlap it.
    least_dive_rounds: int = 2  # Of pricing after patterns are fixed.
    most_dive_rounds: int = 30  # The same when the value has risen.
    dive_retries: int = 30  # How often a later dive may take choices back.
    dive_retreat: float = 3  # How many it then takes back, on average.
    dive_noise: float = 0.97  # The least share of its use that a pattern then counts with.
    nearly_whole: float = 0.75  # A pattern's use that the dive rounds up.
    recent_steps: int = 100  # For so long after its move a VM is unsettled.
    least_waiting_to_split: int = 16  # Fewer VMs are not searched in two windows.
    patience: float = 0.3  # Effort without progress that ends a trial of 1,000 VMs.
    main_patience: int = 5  # How many times longer the main trial waits.
    first_stride: float = 1 / 6  # The part of the gap to aim for at once.
    price_power: float = 1.1  # How much more a fleet misses a dear host of the mix.
    anchor_weight: int = 300  # The first weight of VMs that patterns placed.
    first_round_per_vm: float = 1e-5  # Effort until the threads first meet.
    longest_round_per_vm: float = 2e-4  # Rounds grow to this while nothing is gained.
    longest_round: float = 0.25  # And never beyond this.
    proof_allowance: float = 0.05  # The prover's effort before any search.
    early_proof: float = 0.4  # Up to about this effort it keeps pace with the search.
    proof_share: float = 0.25  # Its later share of the search's effort.
    rebuild_share: float = 0.25  # The share for building new starts.
    lone_rebuild_share: float = 1.0  # The same if there is only one peak.
    rebuild_effort: float = 3  # The most for a new start, in efforts of the first.
    first_linked_peaks: int = 2  # That the first start packs at once.
    most_linked_peaks: int = 3  # The same for a later one.
    few_left_out: int = 12  # A built plan that lacks no more is searched on.
    share_left_out: float = 0.01  # And so is one that lacks this share of the VMs.
    most_left_by_prover: int = 2000  # The same for a plan of the prover's.
    later_weight: float = 0.1  # In a short pool, the weight of later requests.
    admission_per_vm: float = 2e-4  # Effort for one unplaced VM, for each VM in all.


@dataclass(frozen=True)
class OverloadParams:
    """The search that allows overloads on the way."""

    most_cells: int = 12_000_000  # Hosts times peaks times resources, or VMs times their peaks.
    growth: float = 0.2  # What a lasting overload gains in first weights, if VMs span one peak.
    most_swaps: int = 1500  # That one step tries for a VM.
    most_vms: int = 3  # Of the overloaded host, that one step tries, if VMs span one peak.
    enough_work: int = 2000  # Inner steps for a VM, after which any gain will do.


@dataclass(frozen=True)
class FillingParams:
    """A pool that is full to the brim."""

    full_share: float = 0.9  # Of its hosts, that the first plan uses.
    most_stages: int = 32  # In which the VMs come.
    patience_per_vm: float = 2e-5  # Effort until the overload is measured again.
    least_vms: int = 1000  # Fewer VMs get the patience of so many.
    least_gain: float = 0.9  # A round that leaves more of the overload has stalled.
    shed_share: float = 0.5  # Of the overload, that the VMs given up at once make up.


@dataclass(frozen=True)
class ReplanParams:
    """A warm start. A VM's home is its host in the last plan."""

    patience_per_vm: float = 1e-3  # Effort without a gain that ends a repair.
    urgent_patience_per_vm: float = 2e-5  # The same while VMs are unplaced.
    move_penalty: int = 4  # For ejecting a VM from its home, in base weights.
    passes: int = 3  # Of bringing moved VMs home.
    few_vms: int = 12  # So many displaced VMs are always repaired in place.
    displaced_share: float = 0.002  # And so is this share of all VMs.
    moved_share: float = 0.009  # A repair that has moved more starts again.
    rounds: int = 250  # How often the threads of a repair meet.
    weight_growth: float = 0.01  # The pace of a repair's weights, against the usual.
    repair_penalty: float = 0.1  # For any move, in mean weights of nearby VMs.


@dataclass(frozen=True)
class HostTimeParams:
    """Annealing, and the bound on host-time."""

    fill_reward: float = 0.15  # How much a VM prefers a full host to a nearly empty one.
    fullest: float = 3.0  # The most that a host is taken to hold, in usual fills.
    move_penalty: float = 0.05  # For leaving home, in the host-time of a usual VM.
    noise: float = 1e-3  # The share of a cost that is left to chance.
    most_strings: int = 4  # The hosts that one ruin takes VMs from.
    longest_string: int = 6  # The starts and ends that it takes from each.
    exchange_share: float = 0.5  # Of the effort, for dealing two hosts' VMs out anew.
    most_ways: int = 32  # That this keeps at a time.
    longest_exchange: int = 62  # The VMs that it may move: one bit for each.
    first_temperature: float = 0.02  # In lengths of a ruined VM.
    cooling: float = 0.07  # The last temperature, as a share of the first.
    cooling_per_pair: float = 5e-4  # Seconds for each pair of VMs, until a reheating.
    layer_share: float = 0.7  # Of the time to spare, for all layers of long VMs.
    layer_growth: float = 2.5  # How many times more VMs each layer has.
    layer_weight: float = 2.0  # A layer's least share of the load, in shares of the VMs.
    longest_share: float = 0.08  # Of the load, in the longest 1% of the VMs, for any layers.
    layer_fill_reward: float = 0.5  # Its own, since it must leave whole hosts to later ones.
    importance_power: float = 2  # Of a layer's share of the load, by which a time counts.
    least_layer: int = 100  # Its fewest VMs.
    cooled: float = 0.5  # The part of the cooling that is left out after layers.
    band: float = 3  # VMs within this factor of length are inserted by their ends.
    insertions: int = 250  # VMs in one call of the kernel.
    least_group: int = 16  # Fewer hosts are not shared out among threads.
    most_group: int = 64  # Hosts among which VMs move in one round.
    round_per_vm: float = 2e-5  # Effort until the hosts are dealt out anew.
    longest_round: float = 0.2  # And never more than this.
    bound_share: float = 0.15  # The bound's effort, as a share of the time limit.
    effort_per_interval: float = 0.2  # For the linear program of one interval.
    bound_failures: int = 40  # So many intervals in a row without a gain end the bound.
    most_coefficients: int = 10_000  # A smaller integer program is solved exactly.


SCHEDULE = ScheduleParams()
BOUNDS = BoundParams()
PRICING = PricingParams()
SEARCH = SearchParams()
OVERLOAD = OverloadParams()
FILLING = FillingParams()
REPLAN = ReplanParams()
HOST_TIME = HostTimeParams()
