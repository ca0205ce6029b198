"""Formats the spread of results over scenarios as text for the console."""

from collections.abc import Mapping
from typing import Any

_FIGURES = (
    ("Mean total losses, kWh", "total_loss_mean_kwh", ".2f"),
    ("  deviation", "total_loss_deviation_kwh", ".2f"),
    ("  5th percentile", "total_loss_p5_kwh", ".2f"),
    ("  median", "total_loss_p50_kwh", ".2f"),
    ("  95th percentile", "total_loss_p95_kwh", ".2f"),
    ("Days out of range", "out_of_range_chance", ".0%"),
)


def scenario_lines(summary: Mapping[str, Any]) -> list[str]:
    """Return the table of scenario figures after a blank line, or no lines for a study without scenarios."""
    if "scenarios" not in summary:
        return []
    return [
        "",
        f"One plan for {summary['scenarios']} scenarios, tried on {summary['fresh_scenarios']} fresh ones:",
        f"{'':22}{'As is':>12}{'Plan':>12}",
        *(f"{title:22}{summary[f'baseline_{key}']:>12{form}}{summary[key]:>12{form}}" for title, key, form in _FIGURES),
        f"Chance that the plan breaks a given limit or does harm: {summary['violation_chance']:.0%} "
        f"(at most {summary['violation_chance_bound']:.0%}, with 95% confidence).",
    ]
