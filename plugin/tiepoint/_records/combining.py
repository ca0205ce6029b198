"""How the summaries of several days become one. Each key of a day's summary has its rule here."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from .codes import Code
from .findings import Finding, distinct_findings, findings_keys
from .money import net_worth
from .reliability import less_reliable, less_reliable_findings
from .verdicts import worst_verdict

MOST_LISTED = 200
"""A summary holds no more findings than this, and no more entries in a list that can grow every day."""


class Days(NamedTuple):
    """The summary of the days so far, and that of the next day."""

    earlier: Mapping[str, Any]
    latest: Mapping[str, Any]
    count_with_latest: int


Rule = Callable[[Days, str], Any]
"""A function that returns the value of a key for all the days together."""


def _summed(days: Days, key: str) -> Any:
    return days.earlier[key] + days.latest[key]


def _averaged(days: Days, key: str) -> Any:
    return days.earlier[key] + (days.latest[key] - days.earlier[key]) / days.count_with_latest


def _least(days: Days, key: str) -> Any:
    return min(days.earlier[key], days.latest[key])


def _most(days: Days, key: str) -> Any:
    return max(days.earlier[key], days.latest[key])


def _first(days: Days, key: str) -> Any:
    return days.earlier[key]


def _united(days: Days, key: str) -> list[str]:
    return list(dict.fromkeys(days.earlier[key] + days.latest[key]))


def _united_up_to_a_limit(days: Days, key: str) -> list[str]:
    return _united(days, key)[:MOST_LISTED]


def _updated(days: Days, key: str) -> dict[str, str]:
    return days.earlier[key] | days.latest[key]


def _worst_verdict(days: Days, key: str) -> str:
    return worst_verdict([days.earlier[key], days.latest[key]])


def _never(days: Days, key: str) -> bool:
    return False


def _of_the_day_with(figure: str, rule: Rule) -> Rule:
    """Return the rule for a key that names an element: it is that of the day whose `figure` is chosen by `rule`."""

    def named(days: Days, key: str) -> str:
        own_figure = f"baseline_{figure}" if key.startswith("baseline_") else figure
        is_earlier = rule(days, own_figure) == days.earlier[own_figure]
        return days.earlier[key] if is_earlier else days.latest[key]

    return named


_KEYS_BY_RULE: dict[Rule, tuple[str, ...]] = {
    _summed: (
        *("total_loss_kwh", "loss_kwh", "storage_loss_kwh", "source_kwh", "load_kwh"),
        *("loss_cost", "source_cost", "cost", "customer_hours_outside", "tap_moves", "capacitor_moves"),
        *("switch_operations", "later_operations", "return_operations", "violations", "unsolved_steps"),
        *("saving_switching_kwh", "saving_vars_kwh", "saving_storage_kwh", "saving_taps_and_capacitors_kwh"),
        *("saving_needing_der_kwh", "saving_needing_remote_kwh", "engine_solves", "crew_cost"),
    ),
    _averaged: ("saifi", "saidi_h", "ens_kwh", "loss_worth", "interruption_worth"),  # each day's figures are for a year
    _least: ("v_min_pu", "primary_v_min_pu", "worst_customer_pu", "feasible", "order_feasible"),
    _most: (
        *("v_max_pu", "primary_v_max_pu", "highest_customer_pu", "peak_source_kw"),
        *("max_loading_pct", "primary_max_loading_pct", "transferable_loading_pct"),
        *("moved_customers", "moved_kw", "unsupplied_kw", "unsupplied_customers", "head_unbalance_pct"),
    ),
    _first: (
        *("date", "method", "objective", "failure_rates_assumed", "reclosers_known", "devices_checked"),
        *("outage", "isolating_switches", "worth_prices", "net_worth"),
    ),
    _united: ("unsupplied_loads", "blocked_devices"),
    _united_up_to_a_limit: ("worse", "fed_from_other_side", "over_rating"),
    _updated: ("feeder_of",),
    _worst_verdict: ("verdict",),
    _never: ("proven_optimal",),  # the best of each day in turn is not the best of all the days
    _of_the_day_with("worst_customer_pu", _least): ("worst_customer",),
    _of_the_day_with("highest_customer_pu", _most): ("highest_customer",),
    _of_the_day_with("max_loading_pct", _most): ("worst_branch",),
    _of_the_day_with("primary_v_min_pu", _least): ("worst_primary_bus",),
    _of_the_day_with("primary_max_loading_pct", _most): ("worst_primary_branch",),
}
RULES = {key: rule for rule, keys in _KEYS_BY_RULE.items() for key in keys}
"""The rule of each key, which also holds with `baseline_` in front. A key without one cannot span days."""


def combined(days: Days) -> dict[str, Any]:
    """Return the summary of all the days."""
    summary = dict(days.earlier)
    for key, value in days.latest.items():
        if key not in ("notices", "findings"):
            summary[key] = RULES[key.removeprefix("baseline_")](days, key) if key in days.earlier else value

    if "net_worth" in summary:  # the crew is paid for once, and the plan earns on all the days
        summary["net_worth"] = net_worth(summary, summary["worth_prices"]["payback_days"])
    records = days.earlier["findings"] + days.latest["findings"]
    findings = distinct_findings(map(Finding.from_record, records))
    if any(finding.code is Code.LOOPS_CLOSED_AGAIN for finding in findings):  # neither holds for all the days
        findings = [finding for finding in findings if finding.code not in (Code.MESH_OPENED, Code.MESH_LEFT)]
    if "saifi" in summary:  # a rise is judged on all the days together
        of_single_days = {*less_reliable(days.earlier), *less_reliable(days.latest)}
        others = [clause for clause in summary["worse"] if clause not in of_single_days]
        summary["worse"] = less_reliable(summary) + others
        findings = [finding for finding in findings if finding.code is not Code.LESS_RELIABLE]
        findings = less_reliable_findings(summary) + findings
    return summary | findings_keys(_within_limit(findings))


def _within_limit(findings: list[Finding]) -> list[Finding]:
    """Return the findings without the latest, if they are too many. The first of each code always stays."""
    if len(findings) <= MOST_LISTED:
        return findings
    kept = [finding for finding in findings[:MOST_LISTED] if finding.code is not Code.MORE_FINDINGS]
    codes = {Code.MORE_FINDINGS, *(finding.code for finding in kept)}
    for finding in findings[MOST_LISTED:]:
        if finding.code not in codes:
            codes.add(finding.code)
            kept.append(finding)
    return [*kept, Finding(Code.MORE_FINDINGS, "Later days have more notices; the days table has each day's figures.")]
