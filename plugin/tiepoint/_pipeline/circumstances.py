"""What a result records of its run, so that a later run does not depend on files that may have gone."""

from dataclasses import replace
from typing import Any

from .._records.options import Options
from .._records.schedule import Horizon
from .setup.in_force import earlier_battery_kw
from .setup.permissions import is_list_file, named_lines
from .setup.study import Study


def as_run(given: Options, study: Study) -> Options:
    """Return the options as they were given, with the time that an open circuit showed in place of "now"."""
    day = given.day if given.date else study.options.day
    return replace(given, from_=study.options.from_, hour=study.options.hour, day=day)


def circumstances(given: Options, study: Study, first: Horizon) -> dict[str, Any]:
    """Return what a later run must know of this one. The files that told it are overwritten every night."""
    first_date, zone = study.calendar
    about: dict[str, Any] = {"calendar": [first_date and first_date.isoformat(), zone]} if first_date or zone else {}
    if study.present.is_given:
        about |= {"state": list(study.present.states.values()), "moved_by_crew": study.present.moved_by_crew}
    if previous := study.present.previous:
        about |= {"known_remote": sorted(previous.remote), "earlier_kw": earlier_battery_kw(study, first)}
    options, feeder = study.options, study.feeder
    if isinstance(choice := study.switchgear.key.rules.choice, frozenset):
        about["listed"] = {"switches": sorted(choice)}
    lists = {"lock": options.lock, "protective": study.protective, "remote": named_lines(feeder, options.remote, "")}
    for name in (name for name in lists if any(map(is_list_file, map(str, getattr(given, name))))):
        about.setdefault("listed", {})[name] = sorted(map(str, lists[name]))
    if study.options.remote:
        switches = zip(study.layout.switches, study.manual, strict=True)
        about["remote_switches"] = [switch.name for switch, is_manual in switches if not is_manual]
    return about
