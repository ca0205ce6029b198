"""The studies whose result holds no plan, each with the module that puts it into words and charts.

Every such module has the functions `headline`, `remarks`, `tiles`, `grid`, `sections` and `places`.
"""

from types import ModuleType

from . import hosting, sites

WITHOUT_A_PLAN: dict[str, ModuleType] = {"sites": sites, "hosting": hosting}
