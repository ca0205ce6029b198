"""Gives advice on classes and properties that newer releases of OpenDSS have and this engine lacks."""

import re

_CLASSES = {
    "windgen": ("WindGen", "Model the turbine as a Generator with a daily or yearly shape of its output."),
    "generic5": ("Generic5", "It is a model for dynamics. Use a Generator or a PVSystem with the same power."),
    "fmonitor": ("FMonitor", "It serves Generic5 in dynamics. Remove it."),
    "pycontrol": ("pyControl", "Remove it, or use a built-in control."),
}
_REMOVE = "It does not change a power flow. Remove it."
_CONDUCTORS = "Give the impedances as a LineCode, or the conductors by wires=, cncables= or tscables= with x and h."
_PROPERTIES = {
    "fwdthreshold": "Give RevThreshold alone.",
    **dict.fromkeys(("idle", "idlereverse", "idleforward"), "Remove it; the regulator then acts in that zone too."),
    **dict.fromkeys(("bhpoints", "bhcurrent", "bhflux", "ignoregenqlimits", "ncimqgain", "pypath"), _REMOVE),
    **dict.fromkeys(("conductors", "epsrmedium", "heightoffset", "heightunit", "semiconlayer"), _CONDUCTORS),
    **dict.fromkeys(("detailed", "eqdistphph", "eqdistphn", "avgphaseheight", "avgneutralheight"), _CONDUCTORS),
}
_ENGINE = "the engine that tiepoint runs matches OpenDSS 9.8"
_UNKNOWN = re.compile(r'(object type|unknown parameter|unknown command:) "([^"]*)"', re.IGNORECASE)


def advice(cause: str) -> str:
    """Return advice, with a leading space, on a word that the engine does not know or on controls that hunt."""
    if "Max Control Iterations" in cause:
        return " Raise MaxControlIter before this line, or remove it: a study holds controls that never settle."
    if not (unknown := _UNKNOWN.search(cause)):
        return ""
    word, is_class = unknown[2].lower(), unknown[1].lower() == "object type"
    if is_class and word in _CLASSES:
        return f" Only newer OpenDSS has {_CLASSES[word][0]}; {_ENGINE}. {_CLASSES[word][1]}"
    if not is_class and word in _PROPERTIES:
        return f" Only newer OpenDSS has {unknown[2]} here; {_ENGINE}. {_PROPERTIES[word]}"
    return f" If that is spelled rightly, it may need a newer OpenDSS: {_ENGINE}. Remove it, or use the older form."
