"""What a feeder offers to optimise."""

from collections.abc import Sequence
from typing import Any, Unpack, cast

from .._opendss.solving.preamble import Setup
from .._pipeline.assessment.extremes import worst_off
from .._pipeline.messages import Notices
from .._pipeline.runner import horizons
from .._pipeline.setup.baseline import solve_as_is
from .._pipeline.setup.conditions import profile_columns, shape_plan, with_shapes
from .._pipeline.setup.study import Study, open_study
from .._records.errors import FeederError
from .._records.keywords import InspectKeywords
from .._records.notices import NOTICE_ELEMENTS, elements_of
from .._records.options import FeederSource, Options, with_changes
from .._records.schedule import Horizon
from .._records.studies import check_options
from .._records.summary import Inspection
from .._topology.areas import area_overview


def inspect(feeder: FeederSource, options: Options | None = None, **settings: Unpack[InspectKeywords]) -> Inspection:
    """Read a feeder, and return what a study would find in it and anything doubtful.

    Parameters
    ----------
    feeder
        The path of a master `.dss` file, `example:NAME` for a bundled model, or an OpenDSSDirect.py or DSS-Python
        engine with a circuit open. A list of paths is studied as one area.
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
    option_notices = check_options("inspect", options, daily=True)
    if isinstance(feeder, Sequence) and not isinstance(feeder, str) and len(feeder) > 1:
        from .areas import inspect_masters  # a study of one master starts without it

        return inspect_masters(feeder, options, lambda: _inspect_circuit(feeder, options, option_notices))
    return _inspect_circuit(feeder, options, option_notices)


def _inspect_circuit(feeder: FeederSource, options: Options, option_notices: list[str]) -> Inspection:
    with open_study(feeder, options) as study:
        study.notices[:0] = option_notices
        found, layout, graph = study.feeder, study.layout, study.layout.graph
        horizon = horizons(options, daily=True)[0]
        shapes = shape_plan(study, horizon, profile_columns(study, horizon))
        worst, notices = _worst_as_is(study, horizon)
        Notices().tell(notices)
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
            "shapes": shapes.notices,
            "feeders": [head.name for head in study.session.feeders.heads],
            **(area_overview(found.area.labels, study.model.masters, found.area.boundaries) if found.area else {}),
            **worst,
            "notices": notices,
            NOTICE_ELEMENTS: {str(text): list(names) for text in notices if (names := elements_of(text))},
        }
        return cast(Inspection, facts)


def _worst_as_is(study: Study, horizon: Horizon) -> tuple[dict[str, Any], list[str]]:
    """Return the customers and the branch that are worst off as the feeder stands, and the study's notices."""
    feeder = study.feeder
    has_day = bool(study.profile) or any(load.daily or load.yearly for load in feeder.loads)
    horizon = horizon if has_day else Horizon()
    setup = Setup(horizon=horizon, start=feeder.loaded_state, load_mult=study.options.load_mult)
    if has_day:
        setup, _ = with_shapes(study, setup, profile_columns(study, horizon))
    notices = list(study.notices)
    try:
        _, run = solve_as_is(study, setup, notices)
    except FeederError as error:
        return {}, [*notices, str(error)]
    figures = {"v_min_pu": float(run.v_min_pu[run.solved].min()), "v_max_pu": float(run.v_max_pu.max())}
    figures["max_loading_pct"] = float(run.loading_pct.max(initial=0.0))
    judged = {"judged_on": "the day" if has_day else "the snapshot"}
    return figures | worst_off(feeder, study.session.points, run) | judged, notices
