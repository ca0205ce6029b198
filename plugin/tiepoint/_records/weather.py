"""Wind and PV output from the weather, after Salkuti (2021), whose figures are the defaults."""

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Floats

CUT_IN_M_S = 3.0
RATED_M_S = 12.0
CUT_OUT_M_S = 25.0
KNEE_W_M2 = 150.0
STANDARD_W_M2 = 1000.0


def wind_multiplier(
    speed_m_s: ArrayLike,
    *,
    cut_in_m_s: float = CUT_IN_M_S,
    rated_m_s: float = RATED_M_S,
    cut_out_m_s: float = CUT_OUT_M_S,
) -> Floats:
    """Turbine output as a share of rated power (eq. 1): cubic from cut-in to rated speed, then flat until cut-out.

    It is zero below cut-in or from cut-out upwards, where the paper prints "and". The speed is that at the
    hub; air density is left out.
    """
    speed = np.asarray(speed_m_s, dtype=np.float64)
    rising = (speed**3 - cut_in_m_s**3) / (rated_m_s**3 - cut_in_m_s**3)
    return np.where(speed >= cut_out_m_s, 0.0, np.clip(rising, 0.0, 1.0))


def pv_multiplier(
    irradiance_w_m2: ArrayLike, *, knee_w_m2: float = KNEE_W_M2, standard_w_m2: float = STANDARD_W_M2
) -> Floats:
    """PV output as a share of rated power (eq. 4): quadratic below the knee, then linear until standard irradiance.

    The irradiance is that on the panels; their temperature is left out.
    """
    irradiance = np.clip(np.asarray(irradiance_w_m2, dtype=np.float64), 0.0, standard_w_m2)
    return irradiance / standard_w_m2 * np.minimum(irradiance / knee_w_m2, 1.0)


def wind_speed_m_s(multiplier: ArrayLike) -> Floats:
    """Return the lowest speed from cut-in upwards at which the default turbine gives this share of its rating."""
    share = np.clip(np.asarray(multiplier, dtype=np.float64), 0.0, 1.0)
    return np.cbrt(CUT_IN_M_S**3 + share * (RATED_M_S**3 - CUT_IN_M_S**3))


def irradiance_w_m2(multiplier: ArrayLike) -> Floats:
    """Return the lowest irradiance at which the default panel gives this share of its rating."""
    linear = STANDARD_W_M2 * np.clip(np.asarray(multiplier, dtype=np.float64), 0.0, 1.0)
    return np.maximum(linear, np.sqrt(linear * KNEE_W_M2))
