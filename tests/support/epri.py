"""Runs an exported script in EPRI's own OpenDSS, in a process of its own, since a bad file can crash that engine."""

import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path


def losses_kw(script):
    """The losses of each step."""
    with tempfile.TemporaryFile() as output:  # a helper process of the engine's could hold a pipe open
        command = [sys.executable, __file__, script]
        status = subprocess.call(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, timeout=180)
        output.seek(0)
        said = output.read()
    assert status == 0, said[-2000:]
    return json.loads(said.splitlines()[-1])


def _run(script):
    """Each step goes through a file of its own, so that it is the engine that decodes the bytes."""
    from py_dss_interface import DSS

    dss, losses = DSS(), []
    dss.dssinterface.allow_forms = 0
    steps = re.findall(rb"(?s).*?\nSolve\n", script.read_bytes())
    os.chdir(script.parent)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        for k, text in enumerate(steps):
            part = Path(scratch, "step.dss") if k else Path("first-step.dss")  # beside the script, for relative paths
            part.write_bytes(text)
            reply = dss.text(f'Redirect "{part}"')
            assert not dss.errorinterface.error_code and dss.solution.converged, (k, reply)
            losses.append(dss.circuit.losses[0] / 1e3)
    return losses


if __name__ == "__main__":
    print(f"\n{json.dumps(_run(Path(sys.argv[1])))}", flush=True)
