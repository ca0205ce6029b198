"""The shapes and prices of one day or snapshot."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache

import numpy as np

from ..._inputs.examples import typical_day_path
from ..._inputs.profile import read_profile
from ..._opendss.solving.preamble import Setup
from ..._opendss.solving.shapes import ShapePlan, wind_generators
from ..._records.arrays import Floats
from ..._records.codes import Code
from ..._records.errors import InputError, suggestion
from ..._records.findings import Finding
from ..._records.money import MoneyPrices
from ..._records.options import start_hour, studies_a_moment
from ..._records.profile import Profile
from ..._records.run import Run
from ..._records.schedule import ControlState, Horizon, Schedule
from ..._search.objectives.base import Prices
from .baseline import solve_as_is
from .in_force import orders_when_measured
from .measured import Matching, as_measured, match_findings
from .study import Study
from .timing import horizons


@cache
def typical_day() -> Profile:
    """Return the bundled synthetic day, which stands in where a model has no shapes and no price is given."""
    return read_profile(typical_day_path(), elements=(), sources=())


def profile_columns(study: Study, horizon: Horizon, controls: ControlState | None = None) -> dict[str, Floats]:
    """Return the profile's multipliers and prices for one day, with each measured column turned into multipliers.

    The as-is runs that match the measurements start from the taps and stored energy in `controls`, if given.
    """
    if not study.profile or not horizon.daily:
        return {}
    columns = study.profile.during(horizon)
    if not study.profile.units:
        return columns
    with as_measured(study) as bare:
        start = controls if controls and bare.model is study.model else bare.feeder.loaded_state
        matching, setup = Matching(bare, horizon, columns), Setup(horizon=horizon, start=start)
        orders = orders_when_measured(bare, horizon)
        while matching.update(_run_under(bare, with_shapes(bare, setup, matching.by_element)[0], orders)):
            pass
    return matching.by_element


def _run_under(study: Study, setup: Setup, orders: Schedule | None) -> Run:
    """Solve a day under these orders, or as the feeder stands if there are none."""
    simulator, as_is = solve_as_is(study, setup, [])
    return as_is if orders is None else simulator.replay(orders, phasors=True).run


def chosen_moment(study: Study) -> Horizon | None:
    """Return the step of the day that `--hour` names for a snapshot, or None if it names none."""
    options = study.options
    if not studies_a_moment(options):
        return None
    (day,) = horizons(options, daily=True)
    if options.hour != "peak":
        return day.during([day.step_at(start_hour(options))])
    setup = Setup(horizon=day, start=study.feeder.loaded_state, load_mult=options.load_mult)
    run = _run_under(study, with_shapes(study, setup, profile_columns(study, day))[0], None)
    return day.during([int(np.where(run.solved, run.load_kw, -np.inf).argmax())])


def profile_findings(study: Study, horizon: Horizon, columns: Mapping[str, Floats], baseline: Run) -> list[Finding]:
    """Return findings on how the profile was matched and, on the day of its peak, on the load that it gives."""
    if not study.profile or not horizon.daily:
        return []
    findings = match_findings(study, horizon, columns)
    if horizon.day == study.profile.peak_day(study.options.day_numbers, horizon.step_h):
        load_kw = np.where(baseline.solved, baseline.load_kw, -np.inf)
        step, model_kw = int(load_kw.argmax()), sum(load.kw for load in study.feeder.loads)
        findings.append(
            Finding(
                Code.PROFILE_PEAK,
                f"With this profile the load peaks at {load_kw[step]:,.1f} kW in {horizon.label(step)}, with "
                f"{baseline.source_kw[step].sum():,.1f} kW at the feeder head. The model's loads sum to "
                f"{model_kw:,.1f} kW.",
            )
        )
    return findings


def shape_plan(study: Study, horizon: Horizon, columns: Mapping[str, Floats]) -> ShapePlan:
    """Return which shape each load, PV unit and generator follows on this day."""
    options = study.options
    return ShapePlan(
        study.feeder,
        horizon,
        profile=columns,
        typical=typical_day().during(horizon),
        prefer_yearly=options.day is not None or options.days > 1,
        load_mult=options.load_mult,
    )


def with_shapes(study: Study, setup: Setup, columns: Mapping[str, Floats]) -> tuple[Setup, list[Finding]]:
    """Return the set-up with the commands that assign the day's shapes, and findings on what each element follows."""
    shapes = shape_plan(study, setup.horizon, columns)
    return replace(setup, shape_commands=tuple(shapes.commands), mode=shapes.mode), shapes.findings


def loss_prices(study: Study, horizon: Horizon, columns: Mapping[str, Floats], as_is: Run) -> Floats:
    """Return the price of a kWh lost in each step. Losses belong to no one source, so it is their weighted mean."""
    options = replace(study.options, price=MoneyPrices.of(study.options).price)
    by_source = prices(replace(study, options=options), horizon, columns)[0].source
    return np.asarray(np.average(by_source, axis=1, weights=np.abs(as_is.source_kw) + 1e-9))


def prices(study: Study, horizon: Horizon, columns: Mapping[str, Floats]) -> tuple[Prices, list[Finding]]:
    """Return the price of each kind of energy, and a finding if the synthetic tariff had to be used.

    A source's price is the first that is given of: its own column, `--source-price`, the `price` column and `--price`.
    """
    options, feeder = study.options, study.feeder
    names = [source.name.partition(".")[2] for source in feeder.sources]
    given = dict(_source_price(text, names) for text in options.source_price)
    typical = typical_day().during(horizon if horizon.daily else Horizon(True, 24.0))["price"]
    choices = [
        [columns.get(f"price_{name}"), given.get(name), columns.get("price"), options.price, typical] for name in names
    ]
    chosen = [next(price for price in row if price is not None) for row in choices]
    findings = []
    if any(price is typical for price in chosen):
        findings.append(
            Finding(
                Code.TARIFF_ASSUMED,
                "No grid price was given, so the bundled synthetic tariff is used. See --price and --profile.",
            )
        )
    wind = set(wind_generators(feeder))
    return Prices(
        source=np.column_stack([np.broadcast_to(price, horizon.steps) for price in chosen]),
        generator=np.array([options.wind_price * (generator in wind) for generator in feeder.generators]),
        pv=options.pv_price,
        battery=options.battery_price,
    ), findings


def _source_price(text: str, names: list[str]) -> tuple[str, float]:
    """Return the source and the price of one `--source-price NAME=PRICE`. `names` are the feeder's sources."""
    name, _, number = text.rpartition("=")
    name = name.strip().lower().removeprefix("vsource.")
    try:
        price = float(number)
    except ValueError:
        price = np.nan
    if not name or not np.isfinite(price):
        raise InputError(f"--source-price {text}: write the source's name and a number, as in {names[0]}=0.08.")
    if name not in names:
        raise InputError(f"--source-price {text}: the feeder has no such source.{suggestion(name, names)}")
    return name, price
