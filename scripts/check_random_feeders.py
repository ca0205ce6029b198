"""Studies a range of seeded random feeders, judges each against plain OpenDSS, and counts the kinds of failure.

python scripts/check_random_feeders.py FIRST COUNT [--keep FOLDER]
"""

import argparse
import logging
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "support"))

from plan_oracle import NO_FAULT, judge
from random_feeders import draw


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int, help="The first seed.")
    parser.add_argument("count", type=int, help="How many seeds to run.")
    parser.add_argument("--keep", type=Path, help="A folder in which to save each feeder that fails.")
    arguments = parser.parse_args()
    logging.getLogger("tiepoint").setLevel(logging.ERROR)
    seeds_by_kind = defaultdict(list)
    for seed in range(arguments.first, arguments.first + arguments.count):
        case = draw(seed)
        with tempfile.TemporaryDirectory() as folder:
            findings = judge(case, Path(folder))
        for kind, detail in findings:
            seeds_by_kind[kind].append(seed)
            if not kind.startswith(NO_FAULT):
                print(f"seed {seed}: {kind}: {detail}", flush=True)
                if arguments.keep:
                    arguments.keep.mkdir(parents=True, exist_ok=True)
                    study = f"! {'daily' if case.daily else 'optimize'} {case.options}\n! {kind}: {detail}\n"
                    (arguments.keep / f"drawn-{seed}.dss").write_text(study + case.text, encoding="utf-8")
    print(f"{arguments.count} feeders")
    for kind, seeds in sorted(seeds_by_kind.items()):
        print(f"{len(seeds):6}  {kind}: seeds {' '.join(map(str, seeds[:12]))}")
    return int(any(not kind.startswith(NO_FAULT) for kind in seeds_by_kind))


if __name__ == "__main__":
    sys.exit(main())
