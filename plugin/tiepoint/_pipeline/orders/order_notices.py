"""What the user is told about a switching order."""

from collections.abc import Iterator, Sequence

from ..._records.log import NOT_SOLVED, SOURCE_ANGLE_WARNING, Operation
from ..._records.schedule import Horizon
from ..._records.wording import counted, listed
from .switching_order import SwitchingOrder


def order_notices(order: SwitchingOrder, horizon: Horizon) -> Iterator[str]:
    """Yield why the order is ruled out, if it is, and then what must be checked before it is carried out."""
    if order.blockages:
        first, others = order.blockages[0], len(order.blockages) - 1
        more = f" The same goes for {counted(others, 'more change')}." if others else ""
        yield f"The schedule cannot be switched safely: in {horizon.label(first.step)}, {first.what}.{more}"
    yield from flag_notices("The switching order", order.operations)
    yield from paralleling_notices(order.operations)


def paralleling_notices(operations: Sequence[Operation], when: str = "") -> Iterator[str]:
    """Yield a warning if any of these operations joins two sources. `when` is a phrase that names their order."""
    joining = {op.switch: op.joins_sources for op in operations if op.joins_sources}
    if joining:
        ties = listed((f"{switch} ({sources})" for switch, sources in joining.items()), 3)
        yield (
            f"Closing a tie between two sources parallels them{when}: {ties}. {SOURCE_ANGLE_WARNING} "
            "The real loop current may be far higher than the one solved."
        )


def flag_notices(subject: str, operations: Sequence[Operation]) -> Iterator[str]:
    """Yield how many of these operations are flagged, and how many were left unsolved."""
    if flagged := sum(operation.flag not in ("", NOT_SOLVED) for operation in operations):
        yield f"{subject} has {counted(flagged, 'flagged step')}: check before carrying it out."
    if unsolved := sum(NOT_SOLVED in operation.flag for operation in operations):
        yield (
            f"{subject} was stopped at its time limit: {unsolved:,} of its {counted(len(operations), 'operation')} "
            "have no readings and were not checked. Replay the result without --time-limit to solve them."
        )
