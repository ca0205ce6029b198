"""The power curves, against values worked by hand."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tiepoint._records.weather import pv_multiplier, wind_multiplier


@pytest.mark.parametrize(
    ("speed_m_s", "share"), [(0, 0), (3, 0), (6, 1 / 9), (9, 26 / 63), (12, 1), (24.9, 1), (25, 0), (40, 0)]
)
def test_wind_curve(speed_m_s, share):
    assert wind_multiplier(speed_m_s) == pytest.approx(share)


@pytest.mark.parametrize(
    ("irradiance_w_m2", "share"), [(-3, 0), (0, 0), (75, 0.0375), (150, 0.15), (600, 0.6), (1000, 1), (1200, 1)]
)
def test_pv_curve(irradiance_w_m2, share):
    assert pv_multiplier(irradiance_w_m2) == pytest.approx(share)


def test_another_turbine():
    shares = wind_multiplier([1, 4, 21], cut_in_m_s=2, rated_m_s=10, cut_out_m_s=20)
    assert shares == pytest.approx([0, 56 / 992, 0])


def test_missing_weather_stays_missing():
    assert np.isnan(wind_multiplier(np.nan)) and np.isnan(pv_multiplier(np.nan))


@given(st.lists(st.floats(0, 24.99), min_size=2))
def test_output_rises_from_zero_to_one_below_cut_out(values):
    rising = np.sort(values)
    for shares in (wind_multiplier(rising), pv_multiplier(rising * 60)):
        assert np.all(np.diff(shares, prepend=0, append=1) >= -1e-15)
