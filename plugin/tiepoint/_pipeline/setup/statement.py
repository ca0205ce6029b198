"""States what a day's plan is judged by: its band of voltage and loading, and the basis of its objective."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial

import numpy as np

from ..._opendss.solving.preamble import Setup
from ..._records.arrays import Floats
from ..._records.findings import Finding
from ..._records.money import MoneyPrices
from ..._records.run import Run
from ..._search.limits import Band, band, bounds_of
from ..._search.objectives import Basis
from ..._search.objectives.base import Prices
from ..._topology.primary import primary_branches, primary_points
from ..._topology.reliability.indices import Reliability
from . import conditions
from .reliability import daily_load_kw
from .study import Study


def band_of(study: Study) -> Band:
    """Return the bounds that the user gave or else the usual ones, on the part of the feeder that is judged."""
    feeder, options = study.feeder, study.options
    judged = (primary_points(feeder, study.session.points), primary_branches(feeder)) if options.primary_only else ()
    low, high, amps = band(bounds_of(options), *judged)
    return Band(
        replace(low, hard=options.v_min is not None),
        replace(high, hard=options.v_max is not None),
        replace(amps, hard=options.max_loading is not None),
    )


def reliability_of(study: Study, setup: Setup, as_is: Run, columns: Mapping[str, Floats]) -> Reliability:
    """Return the study's evaluator of the reliability indices, with the average load of this day or snapshot."""
    if not setup.horizon.daily:
        return study.reliability
    return study.reliability.with_load(daily_load_kw(study.feeder, study.options, setup.mode, columns, as_is))


def basis_of(study: Study, setup: Setup, as_is: Run, columns: Mapping[str, Floats], findings: list[Finding]) -> Basis:
    """Return what the day's objective is built from. Its findings go to `findings`."""
    horizon = setup.horizon

    def prices() -> Prices:
        found, price_findings = conditions.prices(study, horizon, columns)
        findings.extend(price_findings)
        return found

    if study.profile and study.options.days > 1:  # a crew's work earns on all the days, at all their prices
        of_all_days = {**columns, **study.profile.mean_prices(study.options.day_numbers, horizon.step_h)}
    else:
        of_all_days = dict(columns)
    loss_prices = conditions.loss_prices(study, horizon, of_all_days, as_is)
    mean_price = float(np.average(loss_prices, weights=np.abs(as_is.loss_kw) + 1e-9))
    return Basis(
        options=study.options,
        feeder=study.feeder,
        layout=study.layout,
        horizon=horizon,
        points=study.session.points,
        as_is=as_is,
        band=band_of(study),
        prices=prices,
        money=MoneyPrices.of(study.options)._replace(price=round(mean_price, 9)),
        admittances=study.session.admittances,
        reliability=cache(partial(reliability_of, study, setup, as_is, columns)),
        findings=findings,
    )
