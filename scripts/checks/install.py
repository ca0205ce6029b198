"""Installs tiepoint from a built wheel and from the local git URL, and runs the examples outside the checkout.

Run it in the development environment, whose copies of the dependencies it uses.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def python(*arguments: str, folder: Path, packages: Path | None = None) -> str:
    environment = os.environ | ({"PYTHONPATH": str(packages)} if packages else {})
    done = subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(arguments)} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def check(source: str, folder: Path) -> None:
    packages = folder / "packages"
    folder.mkdir()
    python("-m", "pip", "install", "--no-deps", "--target", str(packages), source, folder=folder)
    wanted = {path.relative_to(ROOT / "plugin") for path in (ROOT / "plugin/tiepoint").rglob("*.*")}
    wanted |= {Path("tiepoint/_models", path.name) for path in (ROOT / "dss_models").glob("*.*")}
    wanted |= {Path("tiepoint/_profiles", path.name) for path in (ROOT / "profiles").glob("*.*")}
    if missing := [str(path) for path in wanted if path.suffix != ".pyc" and not (packages / path).exists()]:
        sys.exit(f"{source} lacks {', '.join(missing)}")

    def tiepoint(*arguments: str) -> str:
        return python("-m", "tiepoint", *arguments, folder=folder, packages=packages)

    summary = json.loads(tiepoint("daily", "example:ieee33-der", "--step", "6h", "--json"))
    tiepoint("report", "ieee33-der.h5")
    tiepoint("export", "ieee33-der.h5", "--dss", "plan.dss")
    if str(packages) not in (folder / "plan.dss").read_text(encoding="utf-8"):
        sys.exit(f"{source}: the example came from the checkout, not from the installed package")
    print(f"{source}: {summary['baseline_loss_kwh']:.1f} -> {summary['loss_kwh']:.1f} kWh")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name).resolve()
        python("-m", "build", "--outdir", str(scratch), str(ROOT), folder=scratch)
        check(str(next(scratch.glob("*.whl"))), scratch / "wheel")
        check(f"git+{ROOT.as_uri()}", scratch / "git")


if __name__ == "__main__":
    main()
