"""Groups master files into areas, which are the sets of masters that ties connect."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._records.area import Boundary
from .sets import components


def area_overview(labels: Sequence[str], masters: Sequence[Path], boundaries: Sequence[Boundary]) -> dict[str, Any]:
    """Return what `inspect` says of several masters: their files, their ties, and the areas, the largest first."""
    between = [tie for tie in boundaries if tie.far_feeder]
    near, far = [labels.index(tie.feeder) for tie in between], [labels.index(tie.far_feeder) for tie in between]
    areas = defaultdict(list)
    for label, area in zip(labels, components(len(labels), near, far).tolist(), strict=True):
        areas[area].append(label)
    return {
        "masters": dict(zip(labels, map(str, masters), strict=True)),
        "areas": sorted(areas.values(), key=len, reverse=True),
        "ties_between": [tie._asdict() for tie in between],
        "ties_outside": [tie._asdict() for tie in boundaries if not tie.far_feeder],
    }
