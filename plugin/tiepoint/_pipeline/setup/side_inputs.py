"""The profile and the switch list of a study, matched to its feeder."""

import hashlib
from pathlib import Path

from ..._inputs.examples import resolve_profile
from ..._inputs.profile import read_profile
from ..._inputs.switch_list import match_switches, read_switch_list
from ..._records.errors import InputError
from ..._records.feeder import Feeder
from ..._records.options import SWITCH_CHOICES, Options
from ..._records.profile import FrameText, Profile
from ..._results.provenance import side_files
from ..._topology.feeders import Feeders


def side_file_hashes(options: Options) -> dict[str, str]:
    """Return the SHA-256 of each input besides the model, such as the profile and the switch list, by its name."""
    paths = map(Path, side_files(options).values())
    contents = {str(path): path.read_bytes() for path in paths if path.is_file()}
    if isinstance(options.profile, FrameText):
        contents[str(options.profile)] = options.profile.text.encode()
    return {name: hashlib.sha256(data).hexdigest() for name, data in contents.items()}


def switch_choice(feeder: Feeder, options: Options) -> str | set[str]:
    """Return what `--switches` asks for: auto, flagged or all, or else the full names of the lines that it lists."""
    lines = [line.name for line in feeder.lines]
    if isinstance(options.switches, tuple):
        return set(match_switches(options.switches, lines))
    if (choice := str(options.switches)) in SWITCH_CHOICES:
        return choice
    if not Path(choice).is_file():
        raise InputError(f"--switches takes auto, flagged, all or a file, and there is no file {options.switches}.")
    return set(read_switch_list(Path(choice), lines))


def study_profile(feeder: Feeder, options: Options) -> Profile | None:
    """Read the profile of `--profile`, whose columns may name the feeder's elements. Return None without one."""
    if options.profile is None:
        return None
    elements = [device.name for device in (*feeder.loads, *feeder.pv, *feeder.generators)]
    sources = [source.name.partition(".")[2] for source in feeder.sources]
    feeders = [head.name for head in Feeders(feeder, ()).heads]
    source = options.profile if isinstance(options.profile, FrameText) else resolve_profile(str(options.profile))
    return read_profile(
        source,
        elements=elements,
        sources=sources,
        feeders=feeders if len(feeders) > 1 else (),
        column=options.column,
        time_zone=options.time_zone,
        days=options.day_numbers,
    )
