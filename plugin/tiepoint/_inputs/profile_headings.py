"""Works out what a profile's heading may mean, from its own words or from `--column`."""

import re
from collections.abc import Collection, Sequence
from difflib import get_close_matches
from typing import NamedTuple

from .._records.errors import InputError, suggestion
from .profile_units import MEASURED, WEATHER, split_unit, unit_of_cell
from .table import quoted, trimmed

VALUE_NAMES = {
    "load": "load loads demand loadmult loadmultiplier totalload totaldemand feederload feederdemand",
    "head": "head feederhead",
    "pv": "pv solar pvmult pvmultiplier pvoutput pvpower pvgeneration solaroutput solarpower solargeneration",
    "wind": "wind windmult windmultiplier windoutput windpower windgeneration",
    "price": "price prices tariff",
    "wind_speed": "windspeed windvelocity",
    "irradiance": "irradiance irradiation solarirradiance solarirradiation solarradiation ghi poa",
}
TIME_NAMES = {
    "time": "time hour hours hr h he hourending hourbeginning hourofday timeofday t zeit uhrzeit stunde hora heure ora",
    "date": "date timestamp datetime dateandtime localtime datum zeitstempel fecha horodatage",
    "year": "year",
    "month": "month",
    "day": "day dayofyear",
    "minute": "minute minutes min",
    "step": "step timestep interval period index",
}
IGNORE = "ignore"
FLAGS = re.compile(
    r"(?i)(.*[\W_])?(data)?(quality|qual|qc|status|flags?|questionable|validity|qualit[äée]t?)([\W_]?code)?"
)
_KEYS = {name: key for key, names in (VALUE_NAMES | TIME_NAMES).items() for name in names.split()}
_ELEMENT = re.compile(r"(load|pvsystem|generator|storage)\.|price_|head:", re.IGNORECASE)


class Choice(NamedTuple):
    """One `--column NAME=HEADING`, with any unit that either side gives."""

    key: str
    heading: str
    unit: str

    def find(self, headings: Sequence[str]) -> tuple[list[int], str]:
        """Return the positions of the headings that this choice names, and the unit given with the option."""
        name, unit = split_unit(self.heading.lower()) or ("", "")
        readings = [(self.heading.lower(), self.unit), *[(name, unit)] * self.heading.endswith((")", "]"))]
        for wanted, unit in readings:
            # Match the whole heading, then without its unit, then also without the server of a tag such as
            # \\PI1\FDR12.MW.
            for extra in ("$^", r"\s*[(\[][^(\[]*[)\]]$", r"^.*\\|\s*[(\[][^(\[]*[)\]]$"):
                if found := [k for k, text in enumerate(headings) if re.sub(extra, "", text[:300].lower()) == wanted]:
                    return found, unit
        return [], ""


class Headings:
    """Interprets headings for one feeder, from its element names, the usual words and any `--column` choices."""

    def __init__(
        self,
        elements: Collection[str],
        sources: Collection[str],
        column: Sequence[str] = (),
        feeders: Collection[str] = (),
    ) -> None:
        self._names: dict[str, list[str]] = {}
        for element in sorted({element.lower() for element in elements}):
            self._names[element] = [element]
            self._names.setdefault(element.partition(".")[2], []).append(element)
        self._names |= {f"price_{source.lower()}": [f"price_{source.lower()}"] for source in sources}
        for feeder in map(str.lower, feeders):
            self._names.setdefault(feeder, [f"head:{feeder}"])
            spellings = (name for mark in ":_. " for name in (f"head{mark}{feeder}", f"{feeder}{mark}head"))
            self._names |= {name: [f"head:{feeder}"] for name in spellings}
        self._names |= {key: [key] for key in VALUE_NAMES} | {"hour": ["time"], "time": ["time"]}
        self.choices = [self._choice(text) for text in dict.fromkeys(column)]

    def meanings(self, heading: str) -> tuple[list[str], str]:
        """Return the keys that a heading could stand for, and its unit."""
        text = heading[:200].lower()
        for name, unit in filter(None, [(text, ""), split_unit(text)]):
            alias = _KEYS.get(re.sub(r"[\s_/:-]", "", name))
            source_price = re.sub(r"^price[\s_.-]+(vsource\.)?", "price_", name)
            if keys := self._names.get(name) or self._names.get(source_price) or ([alias] if alias else []):
                raw = {"wind": "wind_speed", "pv": "irradiance"}.get(keys[0])
                return ([raw] if raw and unit and unit in WEATHER[raw] else keys), unit
        return [], ""

    def knows(self, heading: str) -> bool:
        """Return whether a heading has a known meaning, or is named by `--column`."""
        # An element may be named 671, but a number alone does not mark a header.
        return self.chosen(heading) or (not heading.isdigit() and bool(self.meanings(heading)[0]))

    def chosen(self, heading: str) -> bool:
        return any(choice.find([heading])[0] for choice in self.choices)

    def misspelt(self, heading: str, taken: Collection[str]) -> str | None:
        """Return an error message if an unknown heading looks like a misspelt known one, or else None."""
        name = (split_unit(heading[:200].lower()) or (heading[:200].lower(),))[0]
        free = [known for known, keys in self._names.items() if keys[0] not in taken and keys[0] not in TIME_NAMES]
        if not _ELEMENT.match(name) and (self.choices or not get_close_matches(name, free, n=1, cutoff=0.75)):
            return None
        return (
            f"unknown column {quoted(heading)}.{suggestion(name, self._names)} Correct it, or leave it out with "
            f'--column "{IGNORE}={heading[:60]}".'
        )

    def _choice(self, text: str) -> Choice:
        name, _, heading = map(trimmed, text.partition("="))
        if not name or not heading:
            raise InputError(f"--column {text}: write a name and the file's heading, as in head=FDR12.MW.")
        keys, unit = ([IGNORE], "") if name.lower() == IGNORE else self.meanings(name)
        if len(keys) > 1:
            raise InputError(f"--column {text}: {name} could be {' or '.join(keys)}. Give the full name.")
        if not keys:
            swapped = f" Did you mean {heading}={name}?" if self.meanings(heading)[0] else suggestion(name, self._names)
            raise InputError(
                f"--column {text}: the name before = must be time, {', '.join(VALUE_NAMES)}, price_<source>, "
                f"head:<feeder>, an element's name or {IGNORE}.{swapped}"
            )
        return Choice(keys[0], heading, unit)


def is_price(key: str) -> bool:
    return key.partition("_")[0] == "price"


def unnamed_load_unit(heading: str) -> str:
    """Return the unit of a heading that only says power or current, such as `MW` or `Current (A)`, or else ""."""
    name, unit = split_unit(heading[:200].lower()) or ("", unit_of_cell(heading))
    vague = r"((feeder|total|active|real|average|avg|measured|load)[\s_]*)*(p|i|power|current|value|energy)?"
    foreign = "last|leistung|wirkleistung|strom|carga|demanda|potencia|potência|charge|puissance|carico|potenza"
    return unit if unit in MEASURED and re.fullmatch(f"{vague}|{foreign}", name) else ""
