"""The profile and the switch list of a study, matched to its feeder."""

import hashlib
from dataclasses import replace
from pathlib import Path

from ..._inputs.examples import resolve_profile
from ..._inputs.profile import read_profile
from ..._inputs.profile_times import Span
from ..._inputs.switch_list import match_switches, read_switch_list
from ..._records.dates import parse_day
from ..._records.errors import InputError
from ..._records.feeder import Feeder
from ..._records.options import SWITCH_CHOICES, Options, start_hour, step_hours, studies_a_moment
from ..._records.profile import FrameText, Profile
from ..._records.schedule import Horizon
from ..._results.provenance import side_files
from ..._topology.feeders import Feeders
from .permissions import name_finder


def side_file_hashes(options: Options) -> dict[str, str]:
    """Return the SHA-256 of each input besides the model, such as the profile and the switch list, by its name."""
    paths = map(Path, side_files(options).values())
    contents = {str(path): path.read_bytes() for path in paths if path.is_file()}
    frames = (frame for frame in (options.profile, options.state, options.ties) if isinstance(frame, FrameText))
    contents |= {str(frame): frame.text.encode() for frame in frames}
    return {name: hashlib.sha256(data).hexdigest() for name, data in contents.items()}


def switch_choice(feeder: Feeder, options: Options) -> str | set[str]:
    """Return what `--switches` asks for: auto, flagged or all, or else the full names of the lines that it lists."""
    lines = [line.name for line in feeder.lines]
    if isinstance(options.switches, tuple):
        return set(match_switches(options.switches, lines, name_finder(feeder, lines)))
    if (choice := str(options.switches)) in SWITCH_CHOICES:
        return choice
    if not Path(choice).is_file():
        raise InputError(f"--switches takes auto, flagged, all or a file, and there is no file {options.switches}.")
    return set(read_switch_list(Path(choice), lines, name_finder(feeder, lines)))


def study_profile(feeder: Feeder, options: Options, *, is_sweep: bool = False) -> Profile | None:
    """Read the profile of `--profile`, whose columns may name the feeder's elements. Return None without one."""
    if options.profile is None:
        return None
    elements = [device.name for device in (*feeder.loads, *feeder.pv, *feeder.generators)]
    sources = [source.name.partition(".")[2] for source in feeder.sources]
    feeders = [head.name for head in Feeders(feeder, ()).heads]
    source = options.profile if isinstance(options.profile, FrameText) else resolve_profile(str(options.profile))
    profile = read_profile(
        source,
        elements=elements,
        sources=sources,
        feeders=feeders if len(feeders) > 1 else (),
        column=options.column,
        time_zone=options.time_zone,
        span=Span(options.day_numbers, parse_day(options.date) if options.date else None, _hours(options, is_sweep)),
    )
    if options.date and profile.calendar.first_date is None and profile.days not in (1, options.days):
        raise InputError(f"{source} has no dates, so --date cannot choose among its {profile.days} days. Give --day.")
    return replace(profile, first_day=options.day_numbers[0]) if options.date else profile


def _hours(options: Options, is_sweep: bool) -> tuple[float, float]:
    """Return the part of the day that a study solves. A sweep solves all of it, whatever its moment."""
    step_h = step_hours(options.step)
    start_h = step_h * Horizon(True, step_h).step_at(start_hour(options))
    if options.from_:
        return start_h, 24.0
    is_one_step = studies_a_moment(options) and options.hour != "peak" and not is_sweep
    return (start_h, start_h + step_h) if is_one_step else (0.0, 24.0)
