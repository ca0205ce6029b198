"""Prints a study's result as text for the console."""

import json
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import click

from .._records.codes import INFO, Code
from .._records.money import WORTH_COLUMNS
from .._records.reliability import INDEX_COLUMNS, INDEX_TITLES
from .._records.wording import counted, listed
from .areas import table_lines
from .console import end_progress, show_cautions, show_notices
from .exit_status import leave
from .scenarios import scenario_lines
from .sweep import sweep_lines, worst_lines

if TYPE_CHECKING:
    from .._results.reader import Result
    from .._results.report.outline import Outline

_ORDER_ROWS = 24
_SAID_FIRST = (Code.DARK_IN_STATE, Code.LOOP_IN_STATE)
_SAID_BY_VERDICT = (
    Code.WORSE_THAN_AS_IS,
    Code.LESS_RELIABLE,
    Code.LESS_LOAD_SERVED,
    Code.CUT_OFF_IS_NO_SAVING,
    Code.ALTERNATIVES_SKIPPED,
)


def conclude(result: "Result", as_json: bool, more: str = "") -> None:
    """Print the verdict, the cautions, the order, the figures and `more`, and leave with the right exit status."""
    end_progress()
    if as_json:
        click.echo(json.dumps(result.summary))
    else:
        from .._results.report.outline import read_outline  # imported late, so that the engine starts before NumPy

        outline = read_outline(result)
        said = _print_plan(outline, more) if outline.kind in ("plan", "request") else _print_study(outline)
        show_notices(briefly=True, said=said)
        summary = result.summary
        work = f"{summary['method']}, {counted(summary['engine_solves'], 'OpenDSS solve')}, {summary['seconds']:.1f} s"
        click.echo(f"Result: {result.path} ({work}{'; proven optimal' if summary['proven_optimal'] else ''})")
    leave(result.summary["verdict"], is_feasible=result.summary["feasible"])


def _print_lines(lines: Iterable[str]) -> None:
    for line in lines:
        click.echo(line)


def _print_plan(outline: "Outline", more: str) -> list[Code]:
    """Print a plan, with the reasons to sign it or not first. Return the codes of the findings that this has said."""
    from .._results.report import wording
    from .._results.report.briefing import briefing

    brief = briefing(outline)
    _print_lines(finding.text for finding in brief.cautions if finding.code in _SAID_FIRST)
    cautions = [finding for finding in brief.cautions if finding.code not in (*_SAID_FIRST, Code.WORSE_THAN_AS_IS)]
    is_a_study = outline.provenance["command"] in ("daily", "optimize")
    if outline.is_routine and is_a_study and outline.summary["verdict"] == "no-change":
        is_within = brief.limits is None or brief.limits.tone == "good"
        click.echo(f"{brief.headline}." if is_within else f"{brief.headline}. {brief.limits_sentence}")
        show_cautions(cautions)
        return [*_SAID_FIRST, *(code for code in Code if code.severity == INFO)]
    _print_lines([_first_line(outline, brief.headline), *brief.worth, brief.limits_sentence, *wording.worse(outline)])
    show_cautions(cautions)
    _print_lines([*_orders(outline), "", *_effects(outline), ""])
    click.echo("\n".join([*_figures(outline), *scenario_lines(outline.summary), *_alternatives(outline)]) + more + "\n")
    return [*_SAID_FIRST, *_SAID_BY_VERDICT]


def _print_study(outline: "Outline") -> list[Code]:
    """Print a study that has no plan. Return the codes of the findings that this has said."""
    from .._results.report.briefing import briefing
    from .._results.report.kinds import WITHOUT_A_PLAN

    brief = briefing(outline)
    if outline.kind == "sweep":
        outside = "" if outline.summary["feasible"] else "OUTSIDE THE GIVEN LIMITS. "
        lead = [f"{outside}{brief.headline}.", *worst_lines(outline.summary), brief.limits_sentence]
        details = sweep_lines(outline)
    else:
        study = WITHOUT_A_PLAN[outline.kind]
        grid = study.grid(outline)
        lead = [f"{brief.headline}.", *study.remarks(outline)]
        details = ["", f"{grid.title}:"] if grid.title else [""]
        details += table_lines([grid.head, *grid.rows], grid.text)[1:]
    _print_lines(lead)
    show_cautions(brief.cautions)
    _print_lines([*details, ""])
    return []


def _first_line(outline: "Outline", headline: str) -> str:
    from .._records.tables import rows_of

    summary = outline.summary
    outside = "" if summary["feasible"] or outline.cannot_be_switched else "OUTSIDE THE GIVEN LIMITS. "
    work = counted(summary["switch_operations"], "switch operation")
    if orders := len(rows_of(outline.tables.get("device_orders"))):
        work += f" and {counted(orders, 'tap or capacitor order')}"
    return f"{outside}{headline}: {work}."


def _effects(outline: "Outline") -> list[str]:
    """Return the sentences on what was studied, and on what the plan does to energy, customers and reliability."""
    from .._results.report import wording

    money = wording.money(outline)
    lines = [
        *wording.conditions(outline),
        " ".join(wording.energy_sentences(outline)),
        *wording.prerequisites(outline),
        f"{money.title}: {money.value} {money.note}." if money else "",
        *wording.worst_off(outline),
        *wording.moved(outline),
        *wording.reliability(outline),
    ]
    return [line for line in lines if line]


def _figures(outline: "Outline") -> list[str]:
    from .._results.report.feeders import feeder_rows, with_feeder
    from .._results.report.wording import figures

    lines, fair = [f"{'':22}{'As is':>12}{'Plan':>12}"], not outline.cut_off
    for title, key, before, after, digits in figures(outline):
        compared = fair and before > 0 and key.startswith(("total_loss", "cost", *INDEX_TITLES))
        change = f"  ({100 * (after / before - 1):+z.1f} %)" if compared else ""
        lines.append(f"{title:22}{before:>12.{digits}f}{after:>12.{digits}f}{change}")
    if outline.days == 1:
        lines += table_lines(feeder_rows(outline))
    if "open_switches" in outline.summary:
        opened = (with_feeder(outline, name) for name in outline.summary["open_switches"])
        lines += ["", f"Open: {listed(opened, 25) or 'none'}"]
    return lines


def _alternatives(outline: "Outline") -> list[str]:
    """Return the table of a single day's best plans with fewer operations, if it has one."""
    from .._records.tables import rows_of

    lines = []
    if outline.days == 1 and not outline.cut_off and "alternatives" in outline.tables:
        indices = INDEX_COLUMNS if "saifi" in outline.summary else {}
        if "net_worth" in outline.tables["alternatives"]:
            indices = indices | {key: (title, 0) for key, title in WORTH_COLUMNS.items()}
        titles = "".join(f"{title:>{max(len(title), 6) + 3}}" for title, _ in indices.values())
        lines += ["", f"{'Operations':>10}{f'Saving, {outline.unit}':>14}{titles}"]
        for row in rows_of(outline.tables["alternatives"]):
            remark = "  this plan" * row["chosen"] + "  outside the limits" * (not row["within_limits"])
            cells = "".join(
                f"{row[key]:z{max(len(title), 6) + 3}.{digits}f}" for key, (title, digits) in indices.items()
            )
            lines.append(f"{row['operations']:10}{row['saving_kwh']:z14.2f}{cells}{remark}")
        lines += [finding.text for finding in outline.findings() if finding.code is Code.ALTERNATIVES_SKIPPED]
    return lines


def _orders(outline: "Outline") -> list[str]:
    """Return the lines on the switching order, the return from an outage, and any orders for taps and capacitors."""
    from .._records.tables import rows_of

    lines = _order("Switching order:", outline.operations, outline.operation_time if outline.daily else None)
    lines += _order("Return to normal:", outline.outage_return, outline.returns_at)
    if outline.ordered_units:
        units = counted(outline.ordered_units, "unit")
        lines += ["", f"The plan also has set-points for {units}, and its figures need them. The sheet lists them."]
    if rows_of(outline.tables.get("device_orders")):
        lines += ["", "The report and the sheet list the tap and capacitor orders."]
    return lines


def _order(title: str, rows: list[dict[str, Any]], time_of: Callable[[int], str] | None) -> list[str]:
    from .._records.log import AWAITS_RELEASE

    rows = [row | {"switch": f"{row['switch']} ({row['feeder']})"} if row.get("feeder") else row for row in rows]
    width = max((len(row["switch"]) for row in rows[:_ORDER_ROWS]), default=0)
    lines = ["", title] if rows else []
    for row in rows[:_ORDER_ROWS]:
        is_timed = row.get("flag") != AWAITS_RELEASE
        when = f"{time}  " if time_of and is_timed and (time := time_of(row["step"])) else ""
        if row["action"] == "reclose":
            lines.append(f"{'':6}{when}reclose {row['switch']}, if the fault has tripped it")
            continue
        facts = f"{row['v_min_pu']:.4f} pu, {row['max_loading_pct']:3.0f} % loading"
        if row["v_min_pu"] != row["v_min_pu"]:
            facts = "no readings"
        elif row["loop_amps"] >= 0:
            facts += "; {across_pu:.4f} pu and {across_deg:.2f} deg across, {loop_amps:.0f} A in the loop".format(**row)
        elif row["saving_kw"] == row["saving_kw"]:
            facts += f"; {'saves' if row['saving_kw'] >= 0 else 'adds'} {abs(row['saving_kw']):.2f} kW"
        flag = f"  FLAG: {row['flag']}" if row["flag"] else ""
        lines.append(f"{row['number']:4}. {when}{row['action']:5} {row['switch']:{width}}  {facts}{flag}")
    if len(rows) > _ORDER_ROWS:
        lines.append(f"      ... and {len(rows) - _ORDER_ROWS} more, in the sheet and the CSV export.")
    return lines
