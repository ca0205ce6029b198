"""The study of where new reclosers or remote-controlled switches are worth most."""

from dataclasses import replace
from typing import Any, NamedTuple, Unpack

import numpy as np

from .._pipeline.assessment.reliability import has_reclosers, reliability_findings
from .._pipeline.assessment.summary import as_is_log
from .._pipeline.runner import run_study
from .._pipeline.setup.day import solve_day_as_is
from .._pipeline.setup.loaded import FeederSource
from .._pipeline.setup.permissions import named_lines
from .._pipeline.setup.statement import reliability_of
from .._pipeline.setup.study import Study
from .._records.case import Case
from .._records.codes import Code
from .._records.errors import InputError
from .._records.findings import Finding
from .._records.keywords import SiteKeywords
from .._records.log import DayLog
from .._records.money import MoneyPrices
from .._records.options import SITING_MEASURES, Options, StrPath, with_changes
from .._records.schedule import Horizon
from .._records.tables import table_of
from .._records.wording import counted, listed
from .._results.reader import Result
from .._search.siting.choice import choose_sites
from .._topology.reliability.indices import Reliability

_SAME = 1e-9


class _Row(NamedTuple):
    """A row of the table `sites`: the best set of one size."""

    count: int  # type: ignore[assignment]
    switches: str
    saifi: float
    saidi_h: float
    ens_kwh: float
    interruption_worth: float


def site(
    feeder: FeederSource,
    options: Options | None = None,
    *,
    output: StrPath | None = None,
    force: bool = False,
    **settings: Unpack[SiteKeywords],
) -> Result:
    """Find which switches to make reclosers, or to give remote control, for the fewest interruptions.

    The feeder keeps its switch states. Neither the settings of the new devices nor their coordination is checked.

    Parameters
    ----------
    feeder
        The path of a master `.dss` file, `example:NAME` for a bundled model, a `LoadedFeeder`, or an OpenDSSDirect.py
        or DSS-Python engine with a circuit open. A list of paths is studied as one area.
    options
        Settings that several studies share. Keywords override them.
    output
        The result file to write. Without one, the result stays in memory.
    force
        Whether to overwrite `output`.
    **settings
        The options of `tiepoint site`, spelled with underscores. One of `reclosers` and `remote_switches` is needed.

    Returns
    -------
    Result
        Table `sites` has the best set for each number of devices from 0, and the summary is that of the last.

    Raises
    ------
    InputError
        An option or a file cannot be used, no switch is a candidate, or `output` exists and `force` is false.
    FeederError
        The feeder is missing, or OpenDSS cannot load or solve it.
    EngineError
        OpenDSS crashed or refused a command.

    Examples
    --------
    >>> sites = tiepoint.site("example:north", reclosers=2).table("sites")
    >>> sites["count"].tolist(), sites["saidi_h"].is_monotonic_decreasing
    ([0, 1, 2], True)
    """
    options = with_changes(options, settings)
    if options.reclosers is None and options.remote_switches is None:
        raise InputError("Say what to site: --reclosers N or --remote-switches N.")
    return run_study("site", feeder, options, _site_day, daily=True, output=output, force=force)


def _site_day(study: Study, case: Case) -> DayLog:
    options = study.options
    is_remote = options.remote_switches is not None
    wanted = options.remote_switches or options.reclosers or 0
    candidates = _candidates(study, is_remote)
    as_is = solve_day_as_is(study, case if study.follows_shapes else replace(case, horizon=Horizon()))
    reliability = reliability_of(study, as_is.simulator.setup, as_is.baseline, as_is.columns)
    closed = study.layout.as_is
    before = reliability.indices(closed)
    if before is None or not before.saifi:
        raise InputError("No failure interrupts a customer of this feeder, so no device can gain anything.")
    index = SITING_MEASURES[options.by]
    choice = choose_sites(reliability, closed, candidates, wanted, index=index, is_remote=is_remote)

    price = options.lost_load_price or MoneyPrices().lost_load_price
    rows, names = [], []
    for sites in choice.sites:
        indices = reliability.upgraded(sites, is_remote=is_remote).indices(closed)
        assert indices is not None
        names = [reliability.switches[s].name for s in sorted(sites)]
        worth = price * (before.ens_kwh - indices.ens_kwh)
        rows.append(_Row(len(sites), " ".join(names), *indices, worth))
    summary: dict[str, Any] = rows[-1]._asdict() | {f"baseline_{key}": value for key, value in before._asdict().items()}
    summary |= {
        "switches": names,
        "worth_prices": {"lost_load_price": price},
        "failure_rates_assumed": bool(reliability.rates.rate_assumed.any()),
        "reclosers_known": has_reclosers(study),
        "proven_optimal": choice.is_proven,
        "objective": options.by,
    }
    findings = [*_findings([getattr(row, index) for row in rows], wanted, is_remote), *reliability_findings(study)]
    return as_is_log(as_is, "sites").adding(summary, {"sites": table_of(_Row, rows)}, findings)


def _candidates(study: Study, is_remote: bool) -> list[int]:
    """Return the switches that can be upgraded. Raises InputError if `--candidates` leaves none."""
    reliability: Reliability = study.reliability
    zones, named = reliability.zones, named_lines(study.feeder, study.options.candidates, "--candidates")
    is_closed = reliability.device_states(study.layout.as_is)
    lacks_it = ~reliability.is_remote & ~(zones.protective & is_closed) if is_remote else is_closed & ~zones.protective
    found = [s for s in np.unique(zones.switch[lacks_it]).tolist() if s >= 0]
    if named:
        found = [s for s in found if any(line.name in named for line in reliability.switches[s].lines)]
    if not found:
        kind = "switch without remote control" if is_remote else "closed switch without protection"
        among = f"--candidates names {listed(sorted(named))}, but no" if named else "The feeder has no"
        raise InputError(f"{among} {kind} that is free to change. See --switches and --lock.")
    return found


def _findings(values: list[float], wanted: int, is_remote: bool) -> list[Finding]:
    """Return the findings on a siting, whose index has these values for each number of devices."""
    unchecked = "the capacity of the ties is" if is_remote else "their settings and the fault levels are"
    text = f"Protection coordination has not been checked for these sites, and {unchecked} taken to suffice."
    findings = [Finding(Code.COORDINATION_NOT_CHECKED, text)]
    useful = next(count for count, value in enumerate(values) if value <= values[-1] + _SAME * values[0])
    if useful < len(values) - 1:
        text = f"Beyond {counted(useful, 'device')}, no further one gains anything, so their sites are arbitrary."
        findings.append(Finding(Code.SITES_GAIN_NOTHING, text if useful else "No device gains anything here."))
    if len(values) <= wanted:
        text = f"Only {counted(len(values) - 1, 'switch')} can be upgraded, of the {wanted} that were asked for."
        findings.append(Finding(Code.SITES_GAIN_NOTHING, text))
    return findings
