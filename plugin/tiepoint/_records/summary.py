"""The keys of a study's summary and of an inspection, with their types."""

from typing import Literal, TypedDict


class FindingRecord(TypedDict):
    """A finding, as a summary or an inspection holds it."""

    code: str
    severity: Literal["danger", "warning", "info"]
    text: str
    elements: list[str]


class Summary(TypedDict):
    """The figures of a study, as `Result.summary` holds them and `--json` prints them.

    It is a plain dictionary, with only the keys that apply to its study. A snapshot has the keys that end in `_kw`, and
    a daily study those that end in `_kwh`. A key marked (B) in the reference also comes with `baseline_` in front, for
    the feeder as it stands.

    Examples
    --------
    >>> summary = tiepoint.optimize("example:ieee33").summary
    >>> round(summary["baseline_loss_kw"] - summary["loss_kw"]), "loss_kwh" in summary
    (63, False)
    """

    total_loss_kw: float
    """Network and battery losses in a snapshot."""
    baseline_total_loss_kw: float
    total_loss_kwh: float
    """Network and battery losses over the days."""
    baseline_total_loss_kwh: float
    loss_kw: float
    """Losses of lines, series reactors and transformers in a snapshot."""
    baseline_loss_kw: float
    loss_kwh: float
    """Losses of lines, series reactors and transformers over the days."""
    baseline_loss_kwh: float
    storage_loss_kw: float
    """Battery losses in a snapshot."""
    baseline_storage_loss_kw: float
    storage_loss_kwh: float
    """Battery losses over the days."""
    baseline_storage_loss_kwh: float
    source_kw: float
    """What is drawn from the sources in a snapshot."""
    baseline_source_kw: float
    source_kwh: float
    """What is drawn from the sources over the days."""
    baseline_source_kwh: float
    load_kw: float
    """Load served in a snapshot."""
    baseline_load_kw: float
    load_kwh: float
    """Load served over the days."""
    baseline_load_kwh: float
    peak_source_kw: float
    """The highest power drawn from the sources."""
    baseline_peak_source_kw: float
    v_min_pu: float
    """The lowest voltage at any load, inverter or primary bus that has supply."""
    baseline_v_min_pu: float
    v_max_pu: float
    """The highest voltage at any load, inverter or primary bus."""
    baseline_v_max_pu: float
    max_loading_pct: float
    """The highest loading of any branch, in % of its normal amps."""
    baseline_max_loading_pct: float
    worst_customer: str
    """The load with the lowest voltage."""
    baseline_worst_customer: str
    worst_customer_pu: float
    """The voltage of that load."""
    baseline_worst_customer_pu: float
    highest_customer: str
    """The load with the highest voltage."""
    baseline_highest_customer: str
    highest_customer_pu: float
    """The voltage of that load."""
    baseline_highest_customer_pu: float
    worst_branch: str
    """The most loaded branch."""
    baseline_worst_branch: str
    worst_primary_bus: str
    """The bus above 1 kV with the lowest voltage."""
    baseline_worst_primary_bus: str
    primary_v_min_pu: float
    """The lowest voltage above 1 kV."""
    baseline_primary_v_min_pu: float
    primary_v_max_pu: float
    """The highest voltage above 1 kV."""
    baseline_primary_v_max_pu: float
    worst_primary_branch: str
    """The most loaded branch above 1 kV."""
    baseline_worst_primary_branch: str
    primary_max_loading_pct: float
    """The loading of that branch, in % of its normal amps."""
    baseline_primary_max_loading_pct: float
    transferable_loading_pct: float
    """Under the objective `loading`, the highest loading of a branch whose load switching can change."""
    baseline_transferable_loading_pct: float
    customers_outside: float
    """Customers outside the voltage bounds in a snapshot."""
    baseline_customers_outside: float
    customer_hours_outside: float
    """Customer-hours outside the voltage bounds."""
    baseline_customer_hours_outside: float
    tap_moves: int
    """Tap steps within the days."""
    baseline_tap_moves: int
    capacitor_moves: int
    """Capacitor switchings within the days."""
    baseline_capacitor_moves: int
    loss_cost: float
    """What the losses cost, if a price is given."""
    baseline_loss_cost: float
    source_cost: float
    """What the energy bought costs, if a price is given."""
    baseline_source_cost: float
    cost: float
    """The operating cost, under the objective `cost`."""
    baseline_cost: float
    saifi: float
    """Interruptions of the average customer in a year."""
    baseline_saifi: float
    saidi_h: float
    """Hours without supply of the average customer in a year."""
    baseline_saidi_h: float
    ens_kwh: float
    """Energy not supplied in a year."""
    baseline_ens_kwh: float
    unlimited_saidi_h: float
    """From `contingency`: what `saidi_h` would be if every tie had the capacity."""
    baseline_unlimited_saidi_h: float
    unlimited_ens_kwh: float
    """From `contingency`: what `ens_kwh` would be if every tie had the capacity."""
    baseline_unlimited_ens_kwh: float
    failure_rates_assumed: bool
    """Whether `failure_rate` stood in for rates that the model lacks."""
    reclosers_known: bool
    """Whether the model or `protective` gives any device but fuses and the breakers at the heads."""
    loss_worth: float
    """Money gained by lower losses, in a year like the days studied. It is negative if money is lost."""
    interruption_worth: float
    """Money gained in a year by less energy not supplied."""
    crew_cost: float
    """What the operations cost that are made once."""
    net_worth: float
    """The gains over `payback_days`, less the crew's cost."""
    worth_prices: dict[str, float]
    """The `price`, `lost_load_price`, `crew_cost` and `payback_days` behind those figures."""
    head_unbalance_pct: float
    """The most that a phase's current differs from the mean of the three, at a feeder's head when it peaks."""
    baseline_head_unbalance_pct: float
    count: int
    """From `site`: how many devices are sited."""
    switches: list[str]
    """From `site`: the switches to upgrade."""
    bus: str
    """From `hosting`: the one bus that was studied."""
    hosting_kw: float
    """From `hosting`: what fits there as the feeder stands."""
    limit: str
    """From `hosting`: what binds: `voltage`, `loading`, `step`, `no solution` or `none`."""
    element: str
    """From `hosting`: the bus or branch at which it does."""
    hour: float | None
    """From `hosting`: when it does."""
    voltage_kw: float
    """From `hosting`: what the voltage alone allows."""
    loading_kw: float
    """From `hosting`: what the loading alone allows."""
    step_kw: float
    """From `hosting`: what the voltage step alone allows."""
    reverse_kw: float | None
    """From `hosting`: the generation at which the sources begin to take power back."""
    distance_km: float
    """From `hosting`: the length of line from the source to the bus."""
    x: float | None
    """From `hosting`: the bus's first coordinate."""
    y: float | None
    """From `hosting`: its second."""
    planned_kw: float
    """From `hosting`: what fits in the plan."""
    planned_pf: float
    """From `hosting`: the plant's power factor in the plan."""
    planned_limit: str
    """From `hosting`: what binds in the plan."""
    planned_element: str
    """From `hosting`: where it does."""
    planned_hour: float | None
    """From `hosting`: when it does."""
    operations: int
    """From `hosting`: the plan's switch operations."""
    switching: str
    """From `hosting`: those operations, in order."""
    switched_loss_kwh: float
    """From `hosting`: the day's network losses once switched, without the plant."""
    switched_loss_kw: float
    """From `hosting`: the same for a snapshot."""
    growth_pct: float
    """From `hosting`: the growth that fits as the feeder stands."""
    planned_growth_pct: float
    """From `hosting`: the growth that fits in the plan."""
    years: float
    """From `hosting`: how long the former lasts at `growth_rate`."""
    planned_years: float
    """From `hosting`: how long the latter lasts."""
    buses: int
    """From `hosting`: how many buses were studied, if several."""
    least_hosting_kw: float
    """From `hosting`: the least that fits at any of them."""
    median_hosting_kw: float
    """From `hosting`: the median."""
    most_hosting_kw: float
    """From `hosting`: the most."""
    switch_operations: int
    """Changes of a switch's state, counted from the feeder as it stands."""
    later_operations: int
    """The operations after a day's first step."""
    return_operations: int
    """The operations that lead back to a day's first state."""
    open_switches: list[str]
    """The open lines of a snapshot."""
    feasible: bool
    """Whether the plan meets the limits that were given, and has a safe switching order."""
    order_feasible: bool
    """Whether a safe switching order was found."""
    violations: int
    """Steps, or outages of a sweep, that break a limit or do harm."""
    worse: list[str]
    """What gets worse than as is."""
    moved_customers: int
    """Customers that get another supply path."""
    feeder_of: dict[str, str]
    """If there are several feeders, the one that each element named here or in the switching order is on, as is."""
    moved_kw: float
    """The nominal load that gets another supply path."""
    devices_checked: int
    """How many fuses, reclosers, relays and regulators were checked."""
    fed_from_other_side: list[str]
    """The devices that the plan feeds from their other side."""
    over_rating: list[str]
    """The devices that the plan loads past their rating."""
    saving_switching_kw: float
    """With `alternatives`, what switching saves in a snapshot."""
    saving_switching_kwh: float
    """With `alternatives`, what switching saves in a day."""
    saving_vars_kw: float
    """With `alternatives`, what vars then save in a snapshot."""
    saving_vars_kwh: float
    """With `alternatives`, what vars then save in a day."""
    saving_storage_kw: float
    """With `alternatives`, what batteries then save in a snapshot."""
    saving_storage_kwh: float
    """With `alternatives`, what batteries then save in a day."""
    saving_taps_and_capacitors_kw: float
    """With `alternatives`, what taps and capacitors then save in a snapshot."""
    saving_taps_and_capacitors_kwh: float
    """With `alternatives`, what taps and capacitors then save in a day."""
    saving_needing_der_kw: float
    """How much more a snapshot would lose without orders to inverters."""
    saving_needing_der_kwh: float
    """How much more the days would lose without orders to inverters and batteries."""
    saving_needing_remote_kwh: float
    """How much more the days would lose without switching within the day."""
    date: str
    """The date of the first day, if `date` was given."""
    outage: list[str]
    """The elements that are out."""
    isolating_switches: list[str]
    """The switches that isolate the outage."""
    blocked_devices: list[str]
    """The regulators and capacitors that must be blocked during the outage, because they would hunt."""
    unsupplied_loads: list[str]
    """The loads that an outage or the state leaves without supply."""
    unsupplied_kw: float
    """The power of those loads."""
    unsupplied_customers: int
    """The customers of those loads."""
    contingencies: int
    """How many outages `contingency` studied."""
    not_studied: int
    """How many more outages `time_limit` left unstudied."""
    fully_restored: int
    """The outages after which every customer has supply."""
    worst_outage: str
    """The section whose loss leaves the most load without supply. It holds a source only if all those studied do."""
    worst_source_outage: str
    """The source whose loss leaves the most load without supply."""
    source_unsupplied_kw: float
    """The load that the loss of that source leaves without supply."""
    source_unsupplied_customers: int
    """The customers that the loss of that source leaves without supply."""
    moment: str
    """When the outages of a sweep strike, in words; or when the step of a snapshot's `hour` starts."""
    step: int
    """The step in which the outages strike."""
    outages_better: list[str]
    """The outages that `plan` makes better."""
    outages_worse: list[str]
    """The outages that `plan` makes worse."""
    pareto_points: int
    """How many points the front of `pareto` has."""
    scenarios: int
    """How many scenarios the plan was made for."""
    fresh_scenarios: int
    """How many other scenarios it was then tried on."""
    violation_chance: float
    """The share of those in which it breaks a given limit or does harm."""
    violation_chance_bound: float
    """The most that this chance can be, with 95 % confidence."""
    out_of_range_chance: float
    """The share of fresh scenarios outside the plain voltage and loading bounds."""
    baseline_out_of_range_chance: float
    total_loss_mean_kwh: float
    """The mean of the total losses over the fresh scenarios."""
    baseline_total_loss_mean_kwh: float
    total_loss_deviation_kwh: float
    """The standard deviation of the total losses over the fresh scenarios."""
    baseline_total_loss_deviation_kwh: float
    total_loss_p5_kwh: float
    """The 5th percentile of the total losses over the fresh scenarios."""
    baseline_total_loss_p5_kwh: float
    total_loss_p50_kwh: float
    """The median of the total losses over the fresh scenarios."""
    baseline_total_loss_p50_kwh: float
    total_loss_p95_kwh: float
    """The 95th percentile of the total losses over the fresh scenarios."""
    baseline_total_loss_p95_kwh: float
    loss_mean_kwh: float
    """The mean of the network losses over the fresh scenarios."""
    baseline_loss_mean_kwh: float
    loss_deviation_kwh: float
    """The standard deviation of the network losses over the fresh scenarios."""
    baseline_loss_deviation_kwh: float
    loss_p5_kwh: float
    """The 5th percentile of the network losses over the fresh scenarios."""
    baseline_loss_p5_kwh: float
    loss_p50_kwh: float
    """The median of the network losses over the fresh scenarios."""
    baseline_loss_p50_kwh: float
    loss_p95_kwh: float
    """The 95th percentile of the network losses over the fresh scenarios."""
    baseline_loss_p95_kwh: float
    method: str
    """The search method."""
    objective: str
    """What was minimised."""
    proven_optimal: bool
    """Whether no better plan can exist."""
    engine_solves: int
    """How many power flows OpenDSS solved."""
    unsolved_steps: int
    """Steps that the feeder cannot solve as it stands, which every figure leaves out."""
    seconds: float
    """How long the study took."""
    notices: list[str]
    """What the user should know, in sentences."""
    findings: list[FindingRecord]
    """For each notice, its `code`, `severity`, `text` and `elements`. [Findings](findings.md) lists the codes."""
    verdict: Literal["no-change", "orders", "limits-not-met", "load-unsupplied"]
    """How the study ended. Results of release 0.3.0 and earlier lack this key and `findings`."""


class Inspection(TypedDict):
    """What `inspect` finds in a feeder, as a plain dictionary.

    Examples
    --------
    >>> found = tiepoint.inspect("example:bus16")
    >>> found["sources"], found["loops"]
    (3, 3)
    """

    circuit: str
    """The circuit's name."""
    buses: int
    """How many buses it has."""
    nodes: int
    """How many nodes it has."""
    lines: int
    """How many lines it has."""
    sources: int
    """How many sources it has."""
    loads: int
    """How many loads it has."""
    load_kw: float
    """The nominal power of the loads."""
    pv: int
    """How many PV units it has."""
    storage: int
    """How many batteries it has."""
    generators: int
    """How many generators it has."""
    regulators: int
    """How many regulators it has."""
    switches: int
    """How many switches may move."""
    ties: int
    """How many of the switches are open."""
    tie_names: list[str]
    """The names of the open switches."""
    loops: int
    """How many loops there are with every switch closed."""
    junctions: int
    """How many places there are at which three or more paths meet."""
    junction_buses: list[str]
    """A bus of each junction."""
    paths: int
    """How many chains of switches lie between junctions."""
    radial_configurations: int
    """How many spanning trees there are. On an unbalanced feeder, some may cut a phase off."""
    shapes: list[str]
    """Which load shapes a daily study would use, in sentences."""
    feeders: list[str]
    """The feeders that the circuit holds."""
    masters: dict[str, str]
    """The file of each master, by its name. This key and the next three come with several masters only."""
    areas: list[list[str]]
    """The masters that ties connect. If the masters cannot be one circuit, the other counts are missing."""
    ties_between: list[dict[str, str]]
    """Each tie between two masters: its `name`, `feeder`, `bus`, `far_feeder` and `far_bus`."""
    ties_outside: list[dict[str, str]]
    """The same for each tie that leads to none of the masters, with `far_feeder` empty."""
    judged_on: str
    """"the day" or "the snapshot". This key and the next eight are missing if the feeder does not solve."""
    v_min_pu: float
    """The lowest voltage at any load, inverter or primary bus that has supply."""
    v_max_pu: float
    """The highest voltage at any load, inverter or primary bus."""
    max_loading_pct: float
    """The highest loading of any branch, in % of its normal amps."""
    worst_customer: str
    """The load with the lowest voltage."""
    worst_customer_pu: float
    """The voltage of that load."""
    highest_customer: str
    """The load with the highest voltage."""
    highest_customer_pu: float
    """The voltage of that load."""
    worst_branch: str
    """The most loaded branch."""
    notices: list[str]
    """What the user should know, in sentences."""
    findings: list[FindingRecord]
    """For each notice, its `code`, `severity`, `text` and `elements`."""
    notice_elements: dict[str, list[str]]
    """For each notice that names only some of its elements, all of them."""
