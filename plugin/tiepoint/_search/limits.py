"""Voltage and loading limits: hard where the user gives them, and otherwise "do no harm".

A `Limit` is one bound. `Limits` holds those of a study, and how far a plan may go beyond each of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, cast

import numpy as np

from .._records.arrays import Bools, Floats, Ints
from .._records.feeder import LIVE_PU, Feeder
from .._records.options import DEFAULT_BOUNDS, Bounds, Options, has_old_defaults
from .._records.run import Run
from .._records.service import ServicePoints
from .figures import EVERY, Figures

SLACK_PU, STRICT_SLACK_PU, SLACK_LOADING = 0.00625, 3e-4, 1.02
"""Do no harm allows what the as-is run would break with its voltages and currents this much worse."""
ROUNDING = 1e-6
"""A violation shallower than this, in pu, is the solver's noise."""
_SUM_WEIGHT = 0.01
"""Puts a violation that is summed over many places on the scale of the worst one."""


class Breach(NamedTuple):
    """A step in which a limit is broken, with the element that is furthest beyond it."""

    step: int
    what: str
    element: str


@dataclass(frozen=True, eq=False)
class Limit:
    """A bound on the voltage of service points or on the loading of branches, which are its elements.

    `applies` marks the elements that it judges; None stands for all of them.
    """

    bound: float
    hard: bool = False
    applies: Bools | None = None

    on_branches: ClassVar[bool] = False
    sign: ClassVar[float] = 1.0
    """1 for an upper bound, and -1 for a lower one."""
    weight: ClassVar[float] = 1.0
    """Puts a violation of this limit on the scale of one of voltage."""
    unreachable: ClassVar[float]
    """A bound that no solution breaks."""

    @property
    def bound_pu(self) -> float:
        return self.bound

    def per_unit(self, elements: Ints | slice) -> Floats | float:
        """Return the factor that turns these elements' figures into the unit of `bound_pu`."""
        return 1.0

    def depths_of(self, values: Floats, elements: Ints | slice = EVERY) -> Floats:
        """Return how far these elements are beyond the bound, in pu. It is negative for those within it."""
        depths = self.sign * (values * self.per_unit(elements) - self.bound_pu)
        return depths if self.applies is None else np.where(self.applies[elements], depths, -1.0)

    def depths(self, figures: Figures) -> Floats:
        """Return `depths_of` for the elements that these figures hold."""
        if self.on_branches:
            return self.depths_of(figures.loading_pct, figures.branches)
        return self.depths_of(figures.service_pu, figures.points)

    def describe(self, feeder: Feeder, points: ServicePoints, run: Run, step: int) -> Breach:
        """Name the element that is furthest beyond the bound in this step. That of a primary node is its bus."""
        worst = int(self.depths_of(run.service_pu[step]).argmax())
        name = points.names[worst]
        bus = feeder.buses[feeder.node_bus[points.nodes[0, worst]]]
        what = f"{name} is at {run.service_pu[step, worst]:.4f} pu (limit {self.bound:.5g})"
        return Breach(step, what, bus if name.startswith("node") else name)


class LowestVoltage(Limit):
    """A lower bound on voltage, in pu. A point without supply does not break it."""

    sign, unreachable = -1.0, 0.0

    def depths_of(self, values: Floats, elements: Ints | slice = EVERY) -> Floats:
        return np.where(values > LIVE_PU, super().depths_of(values, elements), -1.0)


class HighestVoltage(Limit):
    """An upper bound on voltage, in pu."""

    unreachable = 10.0


@dataclass(frozen=True, eq=False)
class HighestLoading(Limit):
    """An upper bound on current, in % of each branch's rating."""

    per_rating: Floats | None = None
    """Each branch's normal amps over its rating, where the rating is another one, as in an emergency."""

    on_branches, weight, unreachable = True, 0.1, 1e9

    @property
    def bound_pu(self) -> float:
        return self.bound / 100

    def per_unit(self, elements: Ints | slice) -> Floats | float:
        return 0.01 if self.per_rating is None else self.per_rating[elements] / 100

    def describe(self, feeder: Feeder, points: ServicePoints, run: Run, step: int) -> Breach:
        worst = int(self.depths_of(run.loading_pct[step]).argmax())
        name = feeder.branches[feeder.rated[worst]].name
        limit_pct = self.bound if self.per_rating is None else round(self.bound / self.per_rating[worst], 1)
        what = f"{name} carries {run.loading_pct[step, worst]:.1f} % of its normal amps (limit {limit_pct:.5g})"
        return Breach(step, what, name)


class Band(NamedTuple):
    """The three limits that every study has."""

    lowest: LowestVoltage
    highest: HighestVoltage
    loading: HighestLoading


class Violations(NamedTuple):
    """How far a solution is beyond each limit, in pu, shaped (..., step, limit)."""

    worst: Floats
    """The deepest violation. Where the limit is kept it is negative, by the room that is left."""
    summed: Floats
    """The sum of the depths of all the elements that are beyond the limit."""


def bounds_of(options: Options) -> Bounds:
    """Return the bounds that the user gave, with the usual ones in place of those not given."""
    given = (options.v_min, options.v_max, options.max_loading)
    low, high, amps = (default if own is None else own for own, default in zip(given, DEFAULT_BOUNDS, strict=True))
    return Bounds(low, high, amps)


def band(bounds: Bounds, points: Bools | None = None, branches: Bools | None = None) -> Band:
    """Return a limit for each of these bounds, on the marked service points and branches or else on all."""
    low, high, amps = bounds
    return Band(
        LowestVoltage(low, applies=points),
        HighestVoltage(high, applies=points),
        HighestLoading(amps, applies=branches),
    )


def violations(limits: Sequence[Limit], figures: Figures) -> Violations:
    """Return the worst and the summed violation of each limit."""
    worst, summed = np.empty((2, *figures.service_pu.shape[:-1], len(limits)))
    for k, limit in enumerate(limits):
        depths = limit.depths(figures)
        worst[..., k] = depths.max(axis=-1, initial=-1.0)
        weights = figures.branch_weights if limit.on_branches else figures.point_weights
        summed[..., k] = np.maximum(depths, 0.0) @ weights if (worst[..., k] > 0).any() else 0.0
    return Violations(worst, summed)


@dataclass(frozen=True, eq=False)
class Limits:
    """The limits of a study. The first three are its band: lowest voltage, highest voltage and highest loading.

    `allowed` is the violation that each step may have, which is all but zero for a hard limit. Unless `strict`, the
    summed violation is judged over the day, so one step may use what another leaves.
    """

    each: tuple[Limit, ...]
    allowed: Violations
    strict: bool = False
    emergency: bool = False
    """Whether the limits that are not hard are those of an outage."""
    fail_safe: bool = False
    """Whether a topology that would overload a branch if it were left in place may not be used even for an hour."""

    @staticmethod
    def of(options: Options, usual: Band, as_is: Run) -> "Limits | None":
        """Return the limits of normal operation, or None under `--ignore-limits`."""
        if options.ignore_limits:
            return None
        each: list[Limit] = list(usual)
        loading = usual.loading
        within = loading.depths(Figures.of(as_is)).max(axis=0) <= ROUNDING
        if not (loading.hard or within.all() or has_old_defaults(options)):
            # One branch that is overloaded as the feeder stands is no licence to overload another.
            judged = within if loading.applies is None else within & loading.applies
            each.append(replace(loading, bound=SLACK_LOADING * loading.bound, applies=judged))
        limits = Limits.doing_no_harm(each, as_is, strict=options.strict_limits)
        return replace(limits, fail_safe=not (loading.hard or has_old_defaults(options)))

    @staticmethod
    def doing_no_harm(each: Sequence[Limit], as_is: Run, *, strict: bool = False) -> "Limits":
        """Return these limits, allowing what the as-is run would break if it were a little worse.

        Nothing is allowed beyond a hard limit, or beyond one that the as-is run keeps all day.
        """
        figures, slack_pu = Figures.of(as_is), STRICT_SLACK_PU if strict else SLACK_PU
        worst, summed = np.zeros((2, len(as_is.solved), len(each)))
        for k, limit in enumerate(each):
            if limit.hard or (not strict and limit.depths(figures).max(initial=-1.0) <= ROUNDING):
                continue
            if limit.on_branches:
                found = violations([limit], replace(figures, loading_pct=SLACK_LOADING * as_is.loading_pct))
            else:  # the bound moves and not the voltages, which could take a weak point for one without supply
                found = violations([replace(limit, bound=limit.bound - limit.sign * slack_pu)], figures)
            deepest, summed[:, k] = (np.maximum(part[:, 0], 0.0) for part in found)
            worst[:, k] = deepest if strict else deepest.max()
        return Limits(tuple(each), Violations(worst + ROUNDING, summed + ROUNDING * as_is.service_pu.shape[1]), strict)

    @property
    def band(self) -> Band:
        """The limits on the lowest voltage, the highest voltage and the highest loading."""
        lowest, highest, loading, *_ = self.each
        return Band(cast(LowestVoltage, lowest), cast(HighestVoltage, highest), cast(HighestLoading, loading))

    @property
    def bounds(self) -> Bounds:
        band = self.band
        return Bounds(band.lowest.bound, band.highest.bound, band.loading.bound)

    @property
    def any_given(self) -> bool:
        """Whether the user gave any of the limits."""
        return any(limit.hard for limit in self.each)

    def band_broken(self, run: Run) -> Bools:
        """Return, for each limit of the band, whether any step of the run is beyond its bound."""
        return violations(self.band, Figures.of(run)).worst.max(axis=0) > ROUNDING

    @property
    def slack_pu(self) -> float:
        return STRICT_SLACK_PU if self.strict else SLACK_PU

    @property
    def weights(self) -> Floats:
        return np.array([limit.weight for limit in self.each])

    def violations(self, run: Run) -> Violations:
        return violations(self.each, Figures.of(run))

    def rerated(self, run: Run) -> Run:
        """Return the run as `bounds` sees it: loadings in % of their ratings, and nothing that is not judged."""
        voltage = self.band.lowest
        loading = self.band.loading
        pu, pct = run.service_pu, run.loading_pct * 100 * loading.per_unit(EVERY)
        pu = pu if voltage.applies is None else np.where(voltage.applies, pu, 1.0)
        return replace(run, service_pu=pu, loading_pct=pct if loading.applies is None else pct * loading.applies)

    def during(self, steps: Sequence[int]) -> "Limits":
        """Return the limits for a run of these steps alone."""
        return replace(self, allowed=Violations(*(part[list(steps)] for part in self.allowed)))

    def without_broken_by(self, run: Run) -> "Limits":
        """Return these limits, less each one that the user did not give and that the run breaks."""
        broken = self.violations(run).worst.max(axis=0) > ROUNDING
        each = (
            replace(limit, bound=limit.unreachable) if is_broken and not limit.hard else limit
            for limit, is_broken in zip(self.each, broken, strict=True)
        )
        return replace(self, each=tuple(each))

    def _excess_by_limit(self, found: Violations) -> Floats:
        over = np.maximum(found.summed - self.allowed.summed, 0.0)
        if not self.strict:  # the day's excess is shared among the steps that cause it
            in_all = np.maximum((found.summed - self.allowed.summed).sum(axis=-2, keepdims=True), 0.0)
            over *= in_all / np.maximum(over.sum(axis=-2, keepdims=True), 1e-12)
        return np.maximum(found.worst - self.allowed.worst, 0.0) + _SUM_WEIGHT * over

    def excess(self, found: Violations) -> Floats:
        """Return how far each step goes beyond what is allowed, roughly in pu of voltage. It is 0 within the limits."""
        return self._excess_by_limit(found) @ self.weights

    def unsafe_if_left(self, found: Violations) -> Bools:
        """Return, for each topology held all day, whether `fail_safe` bars it from every step.

        A plan that moves load back before each peak overloads the branch on the first day that an operation fails.
        """
        # Loading that is beyond a limit as the feeder stands has an allowance, and is judged in the usual way.
        kept = self.allowed.worst.max(axis=0) <= 2 * ROUNDING
        guarded = [self.fail_safe and limit.on_branches for limit in self.each] & kept
        return np.asarray((found.worst[..., guarded] > 2 * ROUNDING).any(axis=(-2, -1)))

    def step_by_step(self, found: Violations) -> tuple[Floats, Floats]:
        """Return each step's excess whatever the other steps do, and the share of the day's allowance that it uses."""
        if self.strict:
            return self.excess(found), np.zeros(found.worst.shape[:-1])
        has_allowance = self.allowed.worst > 2 * ROUNDING
        used = found.summed / np.maximum(self.allowed.summed.sum(axis=0), 1e-9) * has_allowance
        return np.maximum(found.worst - self.allowed.worst, 0.0) @ self.weights, used.sum(axis=-1)

    def breaches(self, feeder: Feeder, points: ServicePoints, run: Run, *, hard: bool) -> list[Breach]:
        """Return where and when the run breaks the hard limits, or else those of do no harm."""
        found, breaches = self.violations(run), []
        for step, k in np.argwhere(self._excess_by_limit(found) > 0).tolist():
            if self.each[k].hard == hard:
                breach = self.each[k].describe(feeder, points, run, step)
                if not hard and found.worst[step, k] <= self.allowed.worst[step, k]:
                    breach = breach._replace(
                        what=f"violations add up to more than as is, and at the worst {breach.what}"
                    )
                breaches.append(breach)
        return breaches
