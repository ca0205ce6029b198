"""Plain loops around OpenDSS, with no code of tiepoint's: the yardsticks of the benchmarks.

python scripts/benchmarks/baselines.py bare FEEDER STEPS
python scripts/benchmarks/baselines.py exchange|tree|descent FEEDER STEPS SECONDS
"""

import json
import sys
import tempfile

from yardsticks.descent import coordinate_descent
from yardsticks.engine import load, losses
from yardsticks.exchange import branch_exchange
from yardsticks.tree import tree_exchange

if __name__ == "__main__":
    task, path, count = sys.argv[1], sys.argv[2], int(sys.argv[3])
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        loaded_circuit = load(path, count, folder)
        if task == "bare":
            print(json.dumps({"loss": losses(loaded_circuit, count)}))
        else:
            search = {"exchange": branch_exchange, "tree": tree_exchange, "descent": coordinate_descent}[task]
            print(json.dumps(search(loaded_circuit, count, float(sys.argv[4]))))
