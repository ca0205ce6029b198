"""Keeps a run from moving back what a crew has moved."""

import numpy as np

from ..._records.arrays import Bools
from ..._records.case import Case
from ..._records.codes import Code
from ..._records.findings import Finding, naming
from ..._search.operations import Preference
from .study import Study

HELD_SHARE = 1.0
"""No saving can pay this share of the objective for one switch. Only a limit, which outranks any cost, moves it."""
_ABNORMAL_SHARE = 0.01
"""What moving a switch back to normal must save, if it is not known why the switch was moved."""


def settled_switches(study: Study, case: Case) -> tuple[Preference | None, list[Finding]]:
    """Return the price of moving each switch that a crew has moved before, and findings on which these are."""
    present, switches = study.present, study.layout.switches
    if not (present.is_given and case.is_first) or study.layout.outage:
        return None, []
    remote = present.previous.remote if present.previous else frozenset()
    by_crew: Bools = study.manual if study.options.remote else np.array([s.name not in remote for s in switches], bool)
    moved_by_crew = present.moved_by_crew
    by_plan = by_crew & np.array([switch.name in moved_by_crew for switch in switches], dtype=bool)
    abnormal = by_crew & ~by_plan & np.array([switch.name in present.abnormal for switch in switches], dtype=bool)
    if not (by_plan | abnormal).any():
        return None, []
    leads = {
        "An earlier plan had a crew move these, so only a limit moves them back": by_plan,
        f"These go back to normal only if each saves {100 * _ABNORMAL_SHARE:g} % or a limit needs it": abnormal,
    }
    findings = [
        naming(Code.KEPT_STEADY, lead, (switches[s].name for s in np.flatnonzero(marked)))
        for lead, marked in leads.items()
        if marked.any()
    ]
    return Preference(np.array(case.start.closed), HELD_SHARE * by_plan + _ABNORMAL_SHARE * abnormal), findings
