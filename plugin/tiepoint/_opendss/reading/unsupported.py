"""Writes findings on the elements and options that a study keeps but does not plan. Runs in the engine's process."""

from collections.abc import Iterator
from typing import Any

from ..._records.codes import Code
from ..._records.findings import Finding, naming
from .columns import Batch
from .elements import Elements, option

OTHER_DEVICES = ("Isource", "IndMach012", "VCCS", "VSConverter", "UPFC", "GICLine", "GICsource")
"""The classes that draw or deliver power, apart from loads, sources, generators, PV units and batteries."""
_CLASSES = {
    OTHER_DEVICES: (
        Code.UNPLANNED_ELEMENTS,
        "OpenDSS solves these as the model has them, but their power counts as neither load nor generation",
    ),
    ("Fault",): (
        Code.FAULT_APPLIED,
        "A FAULT IS APPLIED in the model, and stays applied in both cases unless you disable it",
    ),
    ("GenDispatcher", "ESPVLControl", "UPFCControl"): (
        Code.CONTROLS_CAN_OVERRULE,
        "These controls act in both cases, and can overrule a plan",
    ),
}
_CURVES = ("TShape", "PriceShape", "GrowthShape")
_OPTIONS = {
    "loadmult": ("1", "The model leaves LoadMult={}, which scales the loads in both cases, on top of --load-mult."),
    "genmult": ("1", "The model sets GenMult={}, which scales the generators in both cases."),
    "year": ("0", "The model sets Year={}, so its load growth applies in both cases."),
    "loadmodel": ("powerflow", "The model sets LoadModel={}, so loads are fixed impedances and do not hold their kW."),
    "cktmodel": (
        "multiphase",
        "The model sets CktModel=Positive: one phase stands for three. Every kW and kvar, in results and in orders, "
        "is for all three phases. As in OpenDSS, a battery's kWhRated is that of the whole unit.",
    ),
}


def unsupported_features(dss: Any, read: Elements) -> Iterator[Finding]:
    """Yield a finding on each kind of element or option that affects the power flow but is not planned."""
    for classes, (code, sentence) in _CLASSES.items():
        if names := list(read.each(*classes)):
            yield naming(code, sentence, names)
    for name, (usual, sentence) in _OPTIONS.items():
        if (value := option(dss, name)) != usual:
            shown = f"{float(value):g}" if usual.isdigit() else value.title()
            yield Finding(Code.MODEL_OPTION, sentence.format(shown))
    if empty := [name for kind in _CURVES for name in _where(dss, kind, "npts", False)]:
        yield naming(Code.EMPTY_CURVES, "These curves are empty, because npts must come before the values", empty)
    if fuelled := fuelled_generators(dss):
        yield naming(
            Code.UNPLANNED_ELEMENTS,
            "These stop when their fuel runs out, and start every day with the model's stock",
            fuelled,
        )


def fuelled_generators(dss: Any) -> list[str]:
    return _where(dss, "Generator", "usefuel", True)


def _where(dss: Any, kind: str, name: str, wanted: bool) -> list[str]:
    """Return the objects of a class whose property `name` is nonzero if `wanted` is True, or zero if it is False."""
    batch = Batch.of_class(dss, kind)
    return [
        f"{kind}.{n}" for n in batch.at([k for k, v in enumerate(batch.integers(name)) if bool(v) == wanted]).names()
    ]
