"""Seeded scenarios round a forecast: normal load, Beta irradiance and Weibull wind speed.

A scenario is a series of standard normal deviates for each of the three. Each deviate is turned into the same quantile
of its own distribution, so one scenario fits any forecast, and units with different shapes share one weather.
"""

import math

import numpy as np

from .arrays import Floats
from .weather import STANDARD_W_M2, irradiance_w_m2, pv_multiplier, wind_multiplier, wind_speed_m_s

Scenario = dict[str, Floats]
"""Deviates by column name, one a step."""

COLUMNS = {"load": "load deviate", "pv": "pv deviate", "wind": "wind deviate"}
"""The names under which a scenario stands beside a profile's columns."""

# Assumed sizes of day-ahead forecast errors; Salkuti (2021) names the distributions but gives no parameters.
LOAD_DEVIATION = 0.08
SUN_DEVIATION = 0.4
WEIBULL_SHAPE = 4.0
CORRELATION_H = 6.0


def draw(rng: np.random.Generator, steps: int, step_h: float) -> Scenario:
    """Errors persist: independent steps would cancel over a day, and hide most of the spread."""
    kept = math.exp(-step_h / CORRELATION_H)
    deviates = rng.standard_normal((steps, len(COLUMNS)))
    for step in range(1, steps):
        deviates[step] = kept * deviates[step - 1] + math.sqrt(1 - kept**2) * deviates[step]
    return dict(zip(COLUMNS.values(), deviates.T, strict=True))


def envelopes(scenarios: list[Scenario]) -> tuple[Scenario, Scenario]:
    """Step by step, the most load with the least sun and wind, and the reverse."""
    heavy, light = {}, {}
    for kind, column in COLUMNS.items():
        deviates = np.array([scenario[column] for scenario in scenarios])
        least, most = deviates.min(axis=0), deviates.max(axis=0)
        heavy[column], light[column] = (most, least) if kind == "load" else (least, most)
    return heavy, light


def load_factor(deviates: Floats) -> Floats:
    return np.maximum(1 + LOAD_DEVIATION * deviates, 0.0)


def beta_parameters(mean: Floats, deviation: Floats) -> tuple[Floats, Floats]:
    """Alpha and beta (Salkuti, 2021, eqs. 6-7), with mu(1 - mu) where the paper prints mu(1 + mu)."""
    size = mean * (1 - mean) / deviation**2 - 1
    return mean * size, (1 - mean) * size


def pv_share(forecast: Floats, deviates: Floats) -> Floats:
    """Output as a share of the rating, from a Beta irradiance whose mean is the forecast's.

    The deviation vanishes at night and in full sun, the two ends of the distribution's range.
    """
    from scipy.special import betaincinv, ndtr  # slow to import, and most studies draw no scenario

    mean = irradiance_w_m2(forecast) / STANDARD_W_M2
    certain = (mean < 1e-6) | (mean > 1 - 1e-6)
    mean = np.where(certain, 0.5, mean)
    drawn = betaincinv(*beta_parameters(mean, SUN_DEVIATION * mean * np.sqrt(1 - mean)), ndtr(deviates))
    return np.where(certain, forecast, pv_multiplier(STANDARD_W_M2 * drawn))


def wind_share(forecast: Floats, deviates: Floats) -> Floats:
    """Output as a share of the rating, from a Weibull speed whose median is the forecast's. A calm stays calm."""
    from scipy.special import log_ndtr

    speed_m_s = wind_speed_m_s(forecast) * (-log_ndtr(-deviates) / math.log(2)) ** (1 / WEIBULL_SHAPE)
    return np.where(forecast > 0, wind_multiplier(speed_m_s), forecast)


def factor(kind: str, forecast: Floats, deviates: Floats) -> Floats:
    """Return what a scenario multiplies a forecast by. A `pv` or `wind` forecast is a share of the rating."""
    if kind == "load":
        return load_factor(deviates)
    share = (pv_share if kind == "pv" else wind_share)(forecast, deviates)
    return np.divide(share, forecast, out=np.ones_like(share), where=forecast > 1e-9)
