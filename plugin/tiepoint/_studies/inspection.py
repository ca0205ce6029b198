"""What a feeder offers to optimise."""

from collections.abc import Iterable
from typing import Any, Unpack, cast

from .._opendss.solving.preamble import Setup
from .._pipeline.assessment.extremes import worst_off
from .._pipeline.assessment.state_report import state_findings
from .._pipeline.assessment.topology_findings import topology_findings
from .._pipeline.messages import FindingLog
from .._pipeline.setup.baseline import solve_as_is
from .._pipeline.setup.conditions import profile_columns, shape_plan, with_shapes
from .._pipeline.setup.loaded import FeederSource
from .._pipeline.setup.masters import master_paths
from .._pipeline.setup.study import Study, open_study
from .._pipeline.setup.timing import horizons
from .._records.arrays import Bools
from .._records.codes import Code
from .._records.errors import FeederError
from .._records.findings import NOTICE_ELEMENTS, Finding, findings_keys
from .._records.keywords import InspectKeywords
from .._records.options import Options, with_changes
from .._records.schedule import Horizon
from .._records.studies import check_options
from .._records.summary import Inspection
from .._topology.areas import area_overview


def inspect(feeder: FeederSource, options: Options | None = None, **settings: Unpack[InspectKeywords]) -> Inspection:
    """Read a feeder, and return what a study would find in it and anything doubtful.

    Parameters
    ----------
    feeder
        The path of a master `.dss` file, `example:NAME` for a bundled model, a `LoadedFeeder`, or an OpenDSSDirect.py
        or DSS-Python engine with a circuit open. A list of paths is studied as one area.
    options
        Settings that several studies share. Keywords override them.
    **settings
        The options of `tiepoint inspect`, spelled with underscores. `Options` lists them with their units.

    Returns
    -------
    Inspection
        A dictionary of counts and names. The worst customer and branch are those of the day if the loads have shapes,
        and otherwise those of the snapshot.

    Raises
    ------
    InputError
        An option or a file cannot be used.
    FeederError
        The feeder is missing, or OpenDSS cannot load it.
    EngineError
        OpenDSS crashed or refused a command.

    Examples
    --------
    >>> found = tiepoint.inspect("example:ieee33")
    >>> found["switches"], found["ties"], found["radial_configurations"]
    (37, 5, 50751)
    """
    options = with_changes(options, settings)
    option_findings = check_options("inspect", options, daily=True)
    if isinstance(feeder, Iterable) and not isinstance(feeder, str) and not hasattr(feeder, "Text"):
        feeder = master_paths(feeder)
    if isinstance(feeder, list) and len(feeder) > 1:
        from .areas import inspect_masters  # a study of one master starts without it

        return inspect_masters(feeder, options, lambda: _inspect_circuit(feeder, options, option_findings))
    return _inspect_circuit(feeder, options, option_findings)


def _inspect_circuit(feeder: FeederSource, options: Options, option_findings: list[Finding]) -> Inspection:
    with open_study(feeder, options, is_sweep=options.shed and not options.outage) as study:
        found, layout, graph = study.feeder, study.layout, study.layout.graph
        horizon = horizons(study.options, daily=True)[0]
        shapes = shape_plan(study, horizon, profile_columns(study, horizon))
        worst, as_is_findings = _worst_as_is(study, horizon)
        findings = [*state_findings(study), *option_findings, *study.findings]
        findings += [*topology_findings(study, _first_states(study)), *as_is_findings]
        FindingLog().tell(findings)
        ties = [switch.name for switch in layout.switches if not switch.closed or switch.partly_open]
        facts = {
            "circuit": found.name,
            "buses": len(found.buses),
            "nodes": len(found.nodes),
            "lines": len(found.lines),
            "sources": len(found.sources),
            "loads": len(found.loads),
            "load_kw": float(sum(load.kw for load in found.loads)),
            "pv": len(found.pv),
            "storage": len(found.storage),
            "generators": len(found.generators),
            "regulators": len(found.regulators),
            "switches": len(layout.switches),
            "ties": len(ties),
            "loops": graph.loops,
            "junctions": len(graph.junctions),
            "paths": len(graph.paths),
            "radial_configurations": graph.radial_configurations,
            "tie_names": ties,
            "junction_buses": [layout.block_buses[block] for block in graph.junctions],
            "shapes": [finding.text for finding in shapes.findings],
            "feeders": [head.name for head in study.session.feeders.heads],
            **(area_overview(found.area.labels, study.model.masters, found.area.boundaries) if found.area else {}),
            **worst,
            **findings_keys(findings),
            NOTICE_ELEMENTS: {finding.text: list(finding.unlisted) for finding in findings if finding.unlisted},
        }
        return cast(Inspection, facts)


def _first_states(study: Study) -> Bools:
    """Return the switch states from which a study with these options would begin its search."""
    layout = study.layout
    if study.is_sweep or study.options.no_switching:
        return layout.as_is
    return layout.graph.closed(layout.rma.home)


def _worst_as_is(study: Study, horizon: Horizon) -> tuple[dict[str, Any], list[Finding]]:
    """Return the customers and the branch that are worst off as the feeder stands, and the findings of solving it."""
    feeder = study.feeder
    has_day = bool(study.profile) or any(load.daily or load.yearly for load in feeder.loads)
    horizon = horizon if has_day else Horizon()
    setup = Setup(horizon=horizon, start=feeder.loaded_state, load_mult=study.options.load_mult)
    if has_day:
        setup, _ = with_shapes(study, setup, profile_columns(study, horizon))
    findings: list[Finding] = []
    try:
        _, run = solve_as_is(study, setup, findings)
    except FeederError as error:
        return {}, [*findings, Finding(Code.FEEDER_DOES_NOT_SOLVE, str(error))]
    figures = {"v_min_pu": float(run.v_min_pu[run.solved].min()), "v_max_pu": float(run.v_max_pu.max())}
    figures["max_loading_pct"] = float(run.loading_pct.max(initial=0.0))
    judged = {"judged_on": "the day" if has_day else "the snapshot"}
    return figures | worst_off(feeder, study.session.points, run) | judged, findings
