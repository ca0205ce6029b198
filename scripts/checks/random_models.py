"""Studies seeded random feeders or areas, judges each against plain OpenDSS, and counts the kinds of failure.

python scripts/checks/random_models.py FIRST COUNT [--areas] [--keep FOLDER]
"""

import argparse
import logging
import shutil
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests" / "support"))

from area_oracle import judge_area
from plan_oracle import NO_FAULT, judge
from random_areas import draw_area
from random_feeders import draw


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int, help="The first seed.")
    parser.add_argument("count", type=int, help="How many seeds to run.")
    parser.add_argument("--areas", action="store_true", help="Draw areas of two or three masters.")
    parser.add_argument("--keep", type=Path, help="A folder in which to save each feeder that fails.")
    arguments = parser.parse_args()
    logging.getLogger("tiepoint").setLevel(logging.ERROR)
    seeds_by_kind = defaultdict(list)
    for seed in range(arguments.first, arguments.first + arguments.count):
        with tempfile.TemporaryDirectory() as folder:
            drawn, judged = (draw_area, judge_area) if arguments.areas else (draw, judge)
            findings = judged(drawn(seed), Path(folder))
            for kind, detail in findings:
                seeds_by_kind[kind].append(seed)
                if not kind.startswith(NO_FAULT):
                    print(f"seed {seed}: {kind}: {detail}", flush=True)
                    if arguments.keep:
                        shutil.copytree(folder, arguments.keep / str(seed), dirs_exist_ok=True)
    print(f"{arguments.count} {'areas' if arguments.areas else 'feeders'}")
    for kind, seeds in sorted(seeds_by_kind.items()):
        print(f"{len(seeds):6}  {kind}: seeds {' '.join(map(str, seeds[:12]))}")
    return int(any(not kind.startswith(NO_FAULT) for kind in seeds_by_kind))


if __name__ == "__main__":
    sys.exit(main())
