"""What the user is told about a switching order."""

from collections.abc import Iterator, Sequence

from ..._records.codes import Code
from ..._records.findings import Finding
from ..._records.log import NOT_SOLVED, SOURCE_ANGLE_WARNING, Operation
from ..._records.schedule import Horizon
from ..._records.wording import counted, listed
from .switching_order import SwitchingOrder


def order_findings(order: SwitchingOrder, horizon: Horizon) -> Iterator[Finding]:
    """Yield why the order is ruled out, if it is, and then what must be checked before it is carried out."""
    if order.blockages:
        first, others = order.blockages[0], len(order.blockages) - 1
        more = f" The same goes for {counted(others, 'more change')}." if others else ""
        yield Finding(
            Code.NO_SAFE_ORDER,
            f"The schedule cannot be switched safely: in {horizon.label(first.step)}, {first.what}.{more}",
            first.switches,
        )
    for breach in order.forced:
        text = f"The outage cannot be switched safely as it stands: in {horizon.label(breach.step)}, {breach.what}."
        yield Finding(Code.UNSAFE_STEP, text, breach.switches)
    yield from flag_findings("The switching order", order.operations)
    yield from paralleling_findings(order.operations)


def paralleling_findings(operations: Sequence[Operation], when: str = "") -> Iterator[Finding]:
    """Yield a warning if any of these operations joins two sources. `when` is a phrase that names their order."""
    joining = {op.switch: op.joins_sources for op in operations if op.joins_sources}
    if joining:
        ties = listed((f"{switch} ({sources})" for switch, sources in joining.items()), 3)
        yield (
            Finding(
                Code.SOURCES_PARALLELED,
                f"Closing a tie between two sources parallels them{when}: {ties}. {SOURCE_ANGLE_WARNING} "
                "The real loop current may be far higher than the one solved.",
                tuple(joining),
            )
        )


def flag_findings(subject: str, operations: Sequence[Operation]) -> Iterator[Finding]:
    """Yield how many of these operations are flagged, and how many were left unsolved."""
    flagged = [operation.switch for operation in operations if operation.flag not in ("", NOT_SOLVED)]
    if flagged:
        text = f"{subject} has {counted(len(flagged), 'flagged step')}: check before carrying it out."
        yield Finding(Code.FLAGGED_STEPS, text, tuple(dict.fromkeys(flagged)))
    unsolved = [operation.switch for operation in operations if NOT_SOLVED in operation.flag]
    if unsolved:
        yield Finding(
            Code.ORDER_NOT_CHECKED,
            f"{subject} was stopped at its time limit: {len(unsolved):,} of its "
            f"{counted(len(operations), 'operation')} have no readings and were not checked. Replay the result without "
            "--time-limit to solve them.",
            tuple(dict.fromkeys(unsolved)),
        )
