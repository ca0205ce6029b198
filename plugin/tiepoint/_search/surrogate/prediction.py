"""What the surrogate expects OpenDSS to find for a batch of candidates."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from ..._records.arrays import Floats, Ints
from ..limits import Violations


@dataclass(frozen=True, eq=False)
class Prediction:
    """The first axis of every array is the candidate, and the second is the step."""

    measured: Floats
    """What `Objective.measure` would return. Its first column is infinite where the flow does not converge."""
    worst: Floats
    summed: Floats
    loss_kw: Floats
    v_min_pu: Floats
    settings: Floats

    @property
    def linear_cost(self) -> Floats:
        """Each step's cost without the objective's further terms."""
        return self.measured[..., 0]

    @property
    def violations(self) -> Violations:
        return Violations(self.worst, self.summed)

    @staticmethod
    def joined(parts: Sequence["Prediction"]) -> "Prediction":
        """Return one prediction with the candidates of all of these."""
        return Prediction(*(np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(Prediction)))

    @staticmethod
    def interleaved(parts: Sequence["Prediction"], steps: Sequence[Ints]) -> "Prediction":
        """Return the whole day, from predictions that each cover some of its steps."""
        order = np.argsort(np.concatenate(steps))
        return Prediction(*(np.hstack([getattr(part, f.name) for part in parts])[:, order] for f in fields(Prediction)))

    def rows(self, which: Sequence[int]) -> "Prediction":
        """Return the prediction for these candidates alone."""
        return Prediction(*(getattr(self, f.name)[list(which)] for f in fields(self)))

    def along(self, which: Sequence[int]) -> "Prediction":
        """Return the day that takes each step from the candidate that `which` names."""
        return Prediction(*(getattr(self, f.name)[list(which), np.arange(len(which))][None] for f in fields(self)))

    def plus(self, cost: Floats | None) -> "Prediction":
        """Return the prediction with a cost, by candidate and step, added to its own."""
        if cost is None:
            return self
        measured = self.measured.copy()
        measured[..., 0] += cost
        return replace(self, measured=measured)
