"""Fills in the HTML templates of this folder. Every value is escaped unless the template marks it safe."""

import re
from functools import cache
from importlib.resources import files
from typing import Any

from jinja2 import Environment, FunctionLoader, StrictUndefined
from markupsafe import Markup

from .figures import fixed


def asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _breakable(text: str) -> Markup:
    """Mark up text so that only very long words may break anywhere, since half a name can read as another switch."""
    words = re.split(r"(\S{25,})", text)
    return Markup().join(Markup('<span class="long">{}</span>').format(w) if k % 2 else w for k, w in enumerate(words))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FunctionLoader(asset), autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(fixed=fixed, breakable=_breakable)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment


def fill(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)
