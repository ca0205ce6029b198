"""Recognises the units of a profile's columns, as headings, historian tags and titles write them."""

import re
from collections.abc import Iterable

MULTIPLIERS = {"": 1.0, "pu": 1.0, "perunit": 1.0, "-": 1.0, "mult": 1.0, "multiplier": 1.0, "%": 100.0}
"""What a value in each unit is divided by, as in `WEATHER`."""
WEATHER = {
    "wind_speed": {"": 1.0, "m/s": 1.0, "ms": 1.0, "mps": 1.0, "km/h": 3.6, "kmh": 3.6, "mph": 2.23694, "kn": 1.94384},
    "irradiance": {"": 1.0, "w/m2": 1.0, "wm2": 1.0, "wm-2": 1.0, "kw/m2": 0.001, "kwm2": 0.001},
}
MEASURED = {
    name: (unit, divisor)
    for names, unit, divisor in (
        ("w watt watts", "kW", 1e3),
        ("kw kilowatt kilowatts", "kW", 1.0),
        ("mw megawatt megawatts", "kW", 1e-3),
        ("wh", "kWh", 1e3),
        ("kwh", "kWh", 1.0),
        ("mwh", "kWh", 1e-3),
        ("kva", "kVA", 1.0),
        ("mva", "kVA", 1e-3),
        ("a amp amps ampere amperes", "A", 1.0),
        ("ka", "A", 1e-3),
    )
    for name in names.split()
}
"""For each way to write a measured unit, the unit that it is converted to and the divisor that does so."""
UNUSED = frozenset(["var", "vars", "kvar", "mvar", "kvarh", "mvarh", "mx", "v", "kv", "volts", "pf", "hz"])
"""Units of quantities that are logged beside power, such as vars and volts, which a profile does not use."""

_BRACKETED = re.compile(r"(.+?)\s*[(\[]([^(\[]*)[)\]]")
_TRAILING = re.compile(
    r"(.+?)(?:,?[\s_]+(?:in[\s_])?|\s*/\s*|\.(?=..))"
    r"(%|pu|m[/_]?s|mps|km[/_]?h|mph|k?w[/_]?m\^?2|(?:[a-z$€£]{1,5}[/_])?(?:per_)?[km]wh|"
    rf"{'|'.join([*MEASURED, *UNUSED])})"
)
_OTHER_CELL = re.compile(r"h|hh:mm|min|[$€£]|\D+/(s|h|m2|[km]wh)")
_SUBJECTS = {"pv": r"\b(pv|solar)\b", "wind": r"\bwind\b", "load": r"\b(loads?|demand|head)\b"}
_RELATIVE = re.compile(r"multiplier|per[ -]?unit|\bp\.?u\b|normali[sz]ed|(fraction|share|%|percent) of|relative to")


def split_unit(heading: str) -> tuple[str, str] | None:
    """Return the name and the unit of a lower-case heading such as `load (kw)` or `load_mw`, or None."""
    match = _BRACKETED.fullmatch(heading) or _TRAILING.fullmatch(heading)
    return (match[1], _plain(match[2])) if match else None


def unit_of_cell(cell: str) -> str:
    """Return the unit that a cell holds by itself, as in a row or a column of units, or else ""."""
    unit = _plain(cell.lower().strip("()[]")).strip("-")
    return unit if unit in MEASURED or unit in MULTIPLIERS or unit in UNUSED or _OTHER_CELL.fullmatch(unit) else ""


def unit_of_tag(tag: str) -> str:
    """Return the unit in a free heading such as SUB1.FDR12.MW, or else "".

    A lone A, V or W counts only in brackets, since it may name a phase.
    """
    if (match := _BRACKETED.fullmatch(tag.lower())) and (unit := unit_of_cell(match[2])):
        # In "MW (A)" the letter is a phase after all.
        return (len(unit) == 1 and unit_of_tag(match[1])) or unit
    words = [word for word in re.findall(r"[a-z]+", tag.lower()) if len(word) > 1 and word != "ka"]
    return next((word for word in reversed(words) if word in MEASURED or word in UNUSED), "")


def title_units(titles: Iterable[str], key: str) -> set[str]:
    """Return the measured units that the text above a table gives to the column of `load`, `pv` or `wind`.

    A rating ("peak 3.7 MW") and a price ("per kWh") name no unit of a column, and neither does a text on multipliers.
    """
    found: dict[bool, set[str]] = {True: set(), False: set()}
    for clause in (
        part for title in titles for part in re.split(r"[,;]\s(?!\w{1,4}(?:[,;]|$))|\sand\s", title.lower())
    ):
        subjects = [subject for subject, words in _SUBJECTS.items() if re.search(words, clause)]
        general = key == "load" or re.search(r"\b(all|values|units?|power)\b", clause)
        if key in subjects or (general and not subjects and not re.search("price|tariff|cost", clause)):
            found[bool(subjects)] |= {""} if _RELATIVE.search(clause) else _units_in(clause)
    units = found[True] or found[False]
    if "" in units:
        return set()
    # An energy beside a power is a total, as in "daily MWh".
    return {unit for unit in units if MEASURED[unit][0] != "kWh"} or units


def _units_in(clause: str) -> set[str]:
    clause = re.sub(r"\b(feeder|fdr|circuit|ckt|bay|line|substation|no\.?)\s*#?\d+", "feeder", clause)
    clause = re.sub(r"(?<![a-z\d])\d[\d.,]*\s*-?[a-z]+|(/|\bper\s)\s*[a-z]+h\b|[a-z]+/m\^?2", " ", clause)
    letters = re.findall(r"(?:\bin |[(\[]|\bunits?\W+)([aw]|ka)(?:[)\]]|\W*$)", clause)
    return {*letters, *(word for word in re.findall(r"[a-z]{2,}", clause) if word in MEASURED and word != "ka")}


def _plain(unit: str) -> str:
    return re.sub(r"^in\s|[\s.^_]", "", unit)
