"""Describes what was studied, and with what. File names lose their folders, since a report is sent to others."""

from dataclasses import fields
from pathlib import PureWindowsPath
from typing import Any, NamedTuple

from ..._inputs.examples import feeder_name
from ..._records.options import Options, flag
from ..._records.wording import counted
from ..provenance import stored_masters
from .excerpt import Excerpt


class InBatch(NamedTuple):
    """What a report knows of its batch: its study's name, the index's address, and the shared file of Plotly."""

    study: str
    index_address: str
    library: str


def file_name(path: str) -> str:
    """Return the last part of a path with either kind of slash, since a result may come from another system."""
    return PureWindowsPath(path).name


def subtitle(excerpt: Excerpt) -> str:
    minutes, days = excerpt.step_h * 60, excerpt.tables["days"]["day"]
    steps = f"in {minutes:g} min steps" if round(minutes) % 60 else f"in {excerpt.step_h:g} h steps"
    span = f"days {days[0]} to {days[-1]}" if excerpt.days > 1 else f"day {days[0]}" if days[0] > 1 else "one day"
    if excerpt.date:
        span = f"{excerpt.days} days from {excerpt.date}" if excerpt.days > 1 else str(excerpt.date)
    span += f" from {excerpt.clock(0)}" * bool(excerpt.first_hour)
    counts = (
        counted(len(excerpt.tables[table]["name"]), noun) for table, noun in (("buses", "bus"), ("switches", "switch"))
    )
    return " · ".join(
        [
            *map(file_name, stored_masters(excerpt.provenance)),
            *counts,
            f"{span} {steps}" if excerpt.daily else "one operating point",
        ]
    )


def provenance_rows(excerpt: Excerpt) -> list[tuple[str, str]]:
    about, summary = excerpt.provenance, excerpt.summary
    work = f"{counted(summary['engine_solves'], 'OpenDSS solve')} in {summary['seconds']:,.1f} s"
    versions = dict(about["versions"])
    # A study of hosting capacity keeps loops without being asked to.
    given = about["options"] | ({"keep_loops": False} if about["command"] == "hosting" else {})
    engine = versions.pop("opendss")
    return [
        (
            "Study",
            " ".join(["tiepoint", about["command"], *map(feeder_name, stored_masters(about)), *_flags(given)]),
        ),
        ("Run", f"{about['created'].replace('T', ' ').replace('+00:00', ' UTC')}; {work}; seed {about['seed']}"),
        ("Engine", engine.split(" revision")[0]),
        ("Software", ", ".join(f"{name} {version}" for name, version in versions.items())),
        ("Fingerprint", about["fingerprint"]),
    ]


def _flags(options: dict[str, Any]) -> list[str]:
    """Return the options that differ from their defaults, as command-line flags."""
    words = []
    for field in fields(Options):
        value = options.get(field.name, field.default)
        for item in value if isinstance(value, list) else [value] * (value != field.default):
            text = file_name(item) if field.metadata.get("path") else f"{item:g}" if isinstance(item, float) else item
            words.append(flag(field.name) if item is True else f"{flag(field.name)} {text}")
    return words
