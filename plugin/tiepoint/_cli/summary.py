"""A result as text for a person."""

import json
from typing import TYPE_CHECKING, Any

import click

from .._records.wording import counted, listed
from .console import end_progress
from .scenarios import scenario_lines

if TYPE_CHECKING:
    from .._results.reader import Result

NO_SCHEDULE_MEETS_LIMITS = 3
_ORDER_ROWS = 24
_FIGURES = (
    ("Total losses, kW", "total_loss_kw", ".2f"),
    ("Total losses, kWh", "total_loss_kwh", ".2f"),
    ("Power bought, kW", "source_kw", ".1f"),
    ("Energy bought, kWh", "source_kwh", ".1f"),
    ("Network losses, kW", "loss_kw", ".2f"),
    ("Network losses, kWh", "loss_kwh", ".2f"),
    ("Load served, kW", "load_kw", ".1f"),
    ("Load served, kWh", "load_kwh", ".1f"),
    ("Operating cost", "cost", ".2f"),
    ("Lowest voltage, pu", "v_min_pu", ".4f"),
    ("Highest voltage, pu", "v_max_pu", ".4f"),
    ("Highest loading, %", "max_loading_pct", ".1f"),
)


def conclude(result: "Result", as_json: bool, more: str = "") -> None:
    """Print the summary, then `more`, and leave with the right exit status."""
    end_progress()
    click.echo(
        json.dumps(result.summary)
        if as_json
        else "\n".join([*_figures(result), *scenario_lines(result.summary), *_order(result)]) + more
    )
    if not result.summary["feasible"]:
        click.get_current_context().exit(NO_SCHEDULE_MEETS_LIMITS)


def _figures(result: "Result") -> list[str]:
    summary = result.summary
    lines = [f"{'':22}{'As is':>12}{'Plan':>12}"]
    for title, key, form in _FIGURES:
        if key in summary:
            before, after = summary[f"baseline_{key}"], summary[key]
            change = (
                f"  ({100 * (after / before - 1):+.1f} %)"
                if before > 0 and key.startswith(("total_loss", "cost"))
                else ""
            )
            lines.append(f"{title:22}{before:>12{form}}{after:>12{form}}{change}")
    lines.append("")
    if "open_switches" in summary:
        lines.append(f"Open: {listed(summary['open_switches'], 25) or 'none'}")
    verdicts = [counted(summary["switch_operations"], "switch operation")]
    verdicts += ["OUTSIDE THE GIVEN LIMITS"] * (not summary["feasible"]) + ["proven optimal"] * summary[
        "proven_optimal"
    ]
    work = f"{summary['method']}, {counted(summary['engine_solves'], 'OpenDSS solve')}, {summary['seconds']:.1f} s"
    return [*lines, f"{'; '.join(verdicts)} ({work}).", f"Result: {result.path}"]


def _order(result: "Result") -> list[str]:
    from .._results.reader import opened, table_columns

    with opened(result) as file:
        order, hours, daily = table_columns(file, "switching_order"), file["hour"][()], file.attrs["daily"]
    rows: list[dict[str, Any]] = [dict(zip(order, row, strict=True)) for row in zip(*order.values(), strict=True)]
    width = max(map(len, order["switch"][:_ORDER_ROWS]), default=0)
    lines = ["", "Switching order:"] if rows else []
    for row in rows[:_ORDER_ROWS]:
        minutes = round(hours[row["step"]] * 60)
        when = (
            f"{f'day {minutes // 1440 + 1} ' * (minutes >= 1440)}{minutes // 60 % 24:02d}:{minutes % 60:02d}  "
            if daily
            else ""
        )
        facts = f"{row['v_min_pu']:.4f} pu, {row['max_loading_pct']:3.0f} % loading"
        if row["loop_amps"] >= 0:
            facts += "; {across_pu:.4f} pu and {across_deg:.2f} deg across, {loop_amps:.0f} A in the loop".format(**row)
        elif row["saving_kw"] == row["saving_kw"]:
            facts += f"; saves {row['saving_kw']:.2f} kW"
        flag = f"  FLAG: {row['flag']}" if row["flag"] else ""
        lines.append(f"{row['number']:4}. {when}{row['action']:5} {row['switch']:{width}}  {facts}{flag}")
    if len(rows) > _ORDER_ROWS:
        lines.append(f"      ... and {len(rows) - _ORDER_ROWS} more, in the report and the CSV export.")
    return lines
