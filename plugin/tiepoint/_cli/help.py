"""Groups each command's options by job in its help, with the few that most people need first."""

from collections.abc import Callable, Sequence
from typing import Any

import click
import cloup

_FIRST = "Most used"
GROUPS = {
    "The feeder": "switches lock remote ties separate_substations keep_loops add load_mult",
    "The network as it is now": "state previous date from_ hour",
    "Load and time": "profile column time_zone day days step seasonal scenarios",
    "New plant": "kind bus hours pf min_pf max_step max_kw growth_rate",
    "New devices": "reclosers remote_switches candidates by",
    "Switching": "no_switching max_operations fixed_topology switch_hour no_return",
    "Inverters, batteries, taps and capacitors": (
        "no_der der_min_kva end_soc taps capacitors max_tap_moves max_capacitor_moves"
    ),
    "Outages": "outage outage_hours shed priorities planned cut_lines plan",
    "Limits": "v_min v_max max_loading strict_limits ignore_limits primary_only",
    "Money": "price lost_load_price crew_cost payback_days source_price pv_price wind_price battery_price",
    "Prices in the objective's unit": (
        "switch_cost interruption_cost customer_hour_cost wear_cost order_cost move_cost"
    ),
    "Reliability": "protective failure_rate repair_hours switching_hours",
    "The search": "objective method seed time_limit population iterations",
    "Output": "output force as_json detailed_exit_status alternatives fault_study",
    "Settings": "config defaults",
}
"""The title of each group, with the names of its options in order."""


class _Command(cloup.Command):
    """A command whose options are sorted into `GROUPS`, but for those that it puts `first`."""

    def __init__(self, *args: Any, params: list[click.Parameter], first: Sequence[str], **settings: Any) -> None:
        options = {param.name: param for param in params if isinstance(param, click.Option)}
        ordered = [param for param in params if not isinstance(param, click.Option)]
        titled = {_FIRST: first} | {title: names.split() for title, names in GROUPS.items()} if first else {}
        for title, names in titled.items():
            group = cloup.OptionGroup(title)
            for option in [options.pop(name) for name in names if name in options]:
                option.group = group  # type: ignore[attr-defined]
                ordered.append(option)
        super().__init__(*args, params=[*ordered, *options.values()], **settings)

    def get_short_help_str(self, limit: int = 45) -> str:
        """Return the whole first sentence, which the list of commands wraps and does not cut off."""
        return super().get_short_help_str(limit=200)

    def format_help_text(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write the example below the description, since below a long list of options nobody would find it."""
        super().format_help_text(ctx, formatter)
        with formatter.section("Example"):
            formatter.write(f"  tiepoint {self.name} {self.epilog}\n")

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write nothing, since the epilog is the example."""


def command(example: str, first: str = "") -> Callable[[Callable[..., Any]], click.Command]:
    """Return a decorator that makes a command, with the arguments of an `example` and the options to list `first`."""
    return click.command(cls=_Command, epilog=example, first=first.split())
