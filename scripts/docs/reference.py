"""Writes the files that follow from the table of options and from the docstrings.

python scripts/docs/reference.py    rewrites plugin/tiepoint/_records/keywords.py, docs/api.md and docs/findings.md
"""

import ast
import inspect
import re
import subprocess
import sys
import textwrap
from collections import defaultdict
from dataclasses import fields
from itertools import pairwise
from pathlib import Path

import tiepoint
from tiepoint._records.codes import Code
from tiepoint._records.options import OBJECTIVES, RELEASE_DEFAULTS, Options
from tiepoint._records.studies import STUDIES, taken_by
from tiepoint._search.registry import METHODS

ROOT = Path(__file__).resolve().parents[2]
KEYWORDS, PAGE = ROOT / "plugin/tiepoint/_records/keywords.py", ROOT / "docs/api.md"
FINDINGS = ROOT / "docs/findings.md"
COMMAND = "python scripts/docs/reference.py"

_WIDER_TYPES = {
    "method": "MethodName | Callable[..., object]",
    "objective": "ObjectiveName",
    "defaults": "ReleaseName",
    "switches": "StrPath | Iterable[str | int]",
    "column": "str | Sequence[str] | Mapping[str, str]",
    "hour": "str | float | datetime.time | None",
    "from_": "str | float | datetime.time | None",
    "switch_hour": "float | str | datetime.time | None",
    "bus": "str | int | Sequence[str | int]",
    "date": "str | datetime.date | None",
    "outage_hours": "str | Sequence[str] | None",
}
"""Where a keyword takes more, or less, than the annotation of the value that `Options` stores."""
_OWN_PARAMETERS = {"contingency": ("plan",)}
_PAGE_ORDER = {
    "Studies": (
        "inspect",
        "optimize",
        "daily",
        "contingency",
        "hosting",
        "site",
        "pareto",
        "replay",
        "verify",
        "compare",
        "batch",
    ),
    "Options and models": ("Options", "read_options", "load", "LoadedFeeder", "examples"),
    "Results": ("Result", "open_result", "report", "export", "apply_step", "Summary", "Inspection"),
    "Functions of your own": ("Step", "Search"),
    "Errors": ("TiepointError", "InputError", "FeederError", "EngineError"),
}


def _definition(item: object) -> ast.ClassDef | ast.FunctionDef:
    return ast.parse(textwrap.dedent(inspect.getsource(item))).body[0]


def _literal(values: object) -> str:
    return f"Literal[{', '.join(map(repr, values))}]"


def keyword_types() -> dict[str, str]:
    """Return the type of each option as a keyword. One that may be repeated takes one value or several."""
    stored = {node.target.id: node.annotation for node in _definition(Options).body if isinstance(node, ast.AnnAssign)}
    types = {name: ast.unparse(annotation) for name, annotation in stored.items()}
    return {
        name: re.sub(r"^tuple\[(.*), \.\.\.\]$", r"\1 | Sequence[\1]", text) for name, text in types.items()
    } | _WIDER_TYPES


def keywords_module() -> str:
    """Return the source of the typed keywords. Options that the same studies take share a class."""
    types, help_of = keyword_types(), {field.name: field.metadata["help"] for field in fields(Options)}
    takers = defaultdict(list, {(name, text): ["Options"] for name, text in types.items()})
    for study, rules in STUDIES.items():
        narrowed = {name: _literal(values) for name, values in rules.choices}
        for name in taken_by(study):
            if name not in _OWN_PARAMETERS.get(study, ()):
                takers[name, narrowed.get(name, types[name])].append(study)
    groups = defaultdict(list)
    for keyword, studies in takers.items():
        groups[tuple(studies)].append(keyword)
    lines = [
        f'"""The types of each study\'s keywords. `{COMMAND}` writes this file from the table of options."""\n',
        "import datetime",
        "from collections.abc import Callable, Collection, Iterable, Mapping, Sequence",
        "from typing import Literal, TypedDict\n",
        "from .options import StrPath",
        "from .profile import Frame, FrameText\n",
        f"MethodName = {_literal(METHODS)}",
        f"ObjectiveName = {_literal(OBJECTIVES)}",
        f"ReleaseName = {_literal(RELEASE_DEFAULTS)}",
    ]
    for number, keywords in enumerate(groups.values(), 1):
        lines.append(f"class _Group{number}(TypedDict, total=False):")
        for name, text in keywords:
            lines += [
                f"    {name}: {text}",
                *textwrap.wrap(f'"""{help_of[name]}"""', 120, initial_indent="    ", subsequent_indent="    "),
            ]
    for study in ("Options", *STUDIES):
        bases = ", ".join(f"_Group{number}" for number, studies in enumerate(groups, 1) if study in studies)
        lines += [f"class {study.title()}Keywords({bases}):", f'    """The keywords of `{study}`."""']
    source = "\n".join(lines) + "\n"
    for task in (["check", "--select", "F401,I", "--fix", "--exit-zero"], ["format"]):
        command = [sys.executable, "-m", "ruff", *task, "--quiet", "--stdin-filename", str(KEYWORDS), "-"]
        source = subprocess.run(command, input=source, capture_output=True, encoding="utf-8", check=True).stdout
    return source


def sections(docstring: str) -> dict[str, str]:
    """Split a NumPy-style docstring by its headings. The text before the first has the empty heading."""
    first, *rest = re.split(r"(?m)^(\w+)\n-{3,}\n", docstring)
    return {"": first.strip()} | {title: text.strip("\n") for title, text in zip(rest[::2], rest[1::2], strict=True)}


def entries(section: str) -> dict[str, str]:
    """Return the names in a section such as Parameters, each with its indented text on one line."""
    return {name: " ".join(text.split()) for name, text in re.findall(r"(?m)^(\S.*)\n((?: +.*\n?)+)", section)}


def _table(head: list[str], rows: list[list[str]]) -> str:
    lines = [head, ["---"] * len(head), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |" for line in lines)


def _signature(node: ast.FunctionDef, name: str) -> str:
    """Return the call without its annotations, which name private types."""
    for argument in ast.walk(node.args):
        if isinstance(argument, ast.arg):
            argument.annotation = None
    return f"{name}({re.sub(r'^self(, )?', '', ast.unparse(node.args))})"


def _attributes(node: ast.ClassDef) -> list[list[str]]:
    """Return the name, type and docstring of each attribute and property."""
    rows = []
    for item, after in pairwise([*node.body, None]):
        if isinstance(item, ast.AnnAssign):
            text = after.value.value if isinstance(after, ast.Expr) else ""
            rows.append([item.target.id, ast.unparse(item.annotation), text])
        elif isinstance(item, ast.FunctionDef) and item.decorator_list:
            rows.append([item.name, ast.unparse(item.returns), ast.get_docstring(item)])
    names = {name for name, _, _ in rows}
    return [
        [
            f"`{name}`" + " (B)" * (f"baseline_{name}" in names),
            f"`{kind.replace('Floats', 'numpy.ndarray')}`",
            " ".join(text.split()),
        ]
        for name, kind, text in rows
        if name.removeprefix("baseline_") not in names - {name}
    ]


def _options_table() -> str:
    types, taken, rows = keyword_types(), {study: taken_by(study) for study in STUDIES}, []
    types |= {"method": f"{_literal(METHODS)} | function", "objective": _literal(OBJECTIVES)}
    types["defaults"] = _literal(RELEASE_DEFAULTS)
    for field in fields(Options):
        studies = [study for study in STUDIES if field.name in taken[study]]
        kind = types[field.name].replace("StrPath", "path").replace("Frame | FrameText", "DataFrame")
        kind = re.sub(r"Literal\[(.*?)\]", lambda found: found[1].replace(",", " |"), kind).removesuffix(" | None")
        takers = "all" if len(studies) == len(STUDIES) else ", ".join(studies)
        rows.append([f"`{field.name}`", f"`{kind}`", f"`{field.default!r}`", field.metadata["help"], takers])
    return _table(["Keyword", "Type", "Default", "Meaning", "Studies"], rows)


def _describe(node: ast.ClassDef | ast.FunctionDef, name: str, level: int) -> list[str]:
    """Return the paragraphs on one function, method or class."""
    parts, found = sections(ast.get_docstring(node)), [f"{'#' * level} {name}"]
    if isinstance(node, ast.FunctionDef):
        found.append(f"```text\n{_signature(node, name)}\n```")
    found.append(parts[""])
    if name.endswith("Error"):
        found.append(f"It is a kind of `{ast.unparse(node.bases[0])}`.")
    elif name == "Options":
        found.append(_options_table())
    elif isinstance(node, ast.ClassDef) and _attributes(node):
        found.append(_table(["Name", "Type", "Meaning"], _attributes(node)))
    for title, head in (("Parameters", "Argument"), ("Returns", "Returns"), ("Raises", "Raises")):
        if title in parts:
            found.append(
                _table(
                    [head, "When" if title == "Raises" else "Meaning"],
                    [[f"`{key}`", text] for key, text in entries(parts[title]).items()],
                )
            )
    if "Examples" in parts:
        found.append(f"```pycon\n{parts['Examples']}\n```")
    for item in node.body if isinstance(node, ast.ClassDef) else ():
        if isinstance(item, ast.FunctionDef) and not (item.name.startswith("_") or item.decorator_list):
            found += _describe(item, f"{name}.{item.name}", level + 1)
    return found


def api_page() -> str:
    """Return the reference of every public name."""
    if unplaced := set(tiepoint.__all__) ^ {name for names in _PAGE_ORDER.values() for name in names}:
        raise SystemExit(f"_PAGE_ORDER and tiepoint.__all__ differ in: {', '.join(sorted(unplaced))}.")
    paragraphs = [
        "# Python reference",
        f"<!-- `{COMMAND}` writes this page from the docstrings. -->",
        "These names are the whole public API; [the guide](guides/scripting.md) shows them at work. The examples\n"
        "assume `import tiepoint` and `from pathlib import Path`.",
        "\n".join(
            f"- {title}: " + ", ".join(f"[`{name}`](#{name.lower()})" for name in names)
            for title, names in _PAGE_ORDER.items()
        ),
    ]
    for title, names in _PAGE_ORDER.items():
        paragraphs.append(f"## {title}")
        paragraphs += [text for name in names for text in _describe(_definition(getattr(tiepoint, name)), name, 3)]
    return "\n\n".join(paragraphs) + "\n"


def findings_page() -> str:
    """Return the page on findings, with its table of codes written anew."""
    text = FINDINGS.read_text(encoding="utf-8")
    rows = [[f"`{code.slug}`", code.severity, code.meaning.removesuffix(".")] for code in Code]
    return text[: text.index("| Code |")] + _table(["Code", "Severity", "Meaning"], rows) + "\n"


if __name__ == "__main__":
    KEYWORDS.write_text(keywords_module(), encoding="utf-8", newline="\n")  # first, since the studies import it
    PAGE.write_text(api_page(), encoding="utf-8", newline="\n")
    FINDINGS.write_text(findings_page(), encoding="utf-8", newline="\n")
