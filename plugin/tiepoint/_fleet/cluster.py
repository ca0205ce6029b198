"""Starts or joins the Dask cluster of a batch, checks it, and collects what it returns."""

import logging
import time
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import dask
from dask.system import CPU_COUNT
from distributed import Client, KilledWorker, LocalCluster, as_completed
from distributed.utils import silence_logging_cmgr

from .._inputs.batch_file import PlannedStudy
from .._pipeline.messages import log
from .._records.errors import InputError, TiepointError
from .._results.ranking import Row, failure
from . import worker

NO_WORKER_WAIT_S = 60.0
_POLL_S = 0.05
_ROLL_CALL_S = 2.0
_FETCH_S = 10.0
_NEEDS = (
    "The scheduler and every worker need the same release of tiepoint as here. Every worker must see the input files "
    "and write to the output folder, at the same paths as here."
)


@contextmanager
def connected(scheduler: str | None, workers: int | None, studies: int) -> Iterator[Client]:
    """Yield a client of the given scheduler, or else of a new local cluster with no more workers than studies."""
    # Dask logs tracebacks for events that get a plain message here.
    with silence_logging_cmgr(logging.CRITICAL), ExitStack() as stack:
        address = scheduler or stack.enter_context(_local_cluster(min(workers or CPU_COUNT, studies)))
        try:
            client = stack.enter_context(Client(address, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot reach a Dask scheduler at {scheduler or address}: {error}") from None
        try:
            yield client
        finally:
            with suppress(Exception):  # a lost cluster must not hide the batch's own outcome
                client.run(worker.release, on_error="ignore", callback_timeout=10)


@contextmanager
def _local_cluster(workers: int) -> Iterator[str]:
    """Start a local cluster, and yield its address.

    Its workers are threads of this process, since they only wait for the study processes that they start.
    """
    no_pages = {f"distributed.{node}.http.routes": () for node in ("scheduler", "worker")}
    # Sampling stacks costs the studies a share of a core, for a dashboard that is not there.
    with (
        dask.config.set(no_pages | {"distributed.worker.profile.enabled": False}),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=False,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",  # Dask always opens an HTTP port, by default 8787
            worker_dashboard_address="127.0.0.1:0",  # older releases would open theirs to the whole network
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        yield cluster.scheduler_address


def check_cluster(client: Client, inputs: list[str], folder: Path, beacon: Path) -> None:
    """Raise InputError unless the cluster has this release of tiepoint, and every worker can reach the files."""
    if not client.nthreads():
        log.info("Waiting up to %g s for a worker to join the scheduler.", NO_WORKER_WAIT_S)
        try:
            client.wait_for_workers(1, timeout=NO_WORKER_WAIT_S)
        except TimeoutError:
            raise InputError("The scheduler has no workers. Start some with `dask worker ADDRESS`.") from None
    releases = {f"Worker {at}": found for at, found in client.run(version, "tiepoint", on_error="return").items()}
    try:
        releases["The scheduler"] = client.run_on_scheduler(version, "tiepoint")
    except PackageNotFoundError as error:
        releases["The scheduler"] = error
    ours = version("tiepoint")
    faults = [
        f"{node} has {f'tiepoint {found}' if isinstance(found, str) else 'no tiepoint'}, and this machine has {ours}."
        for node, found in releases.items()
        if found != ours
    ]
    if not faults:
        replies = client.run(worker.obstacles, inputs, str(folder), str(beacon), on_error="return")
        for at, found in replies.items():
            faults += [f"Worker {at} {fault}." for fault in (found if isinstance(found, list) else [f"says {found!r}"])]
    if faults:
        raise InputError("\n  ".join([f"The cluster cannot run this plan. {_NEEDS}", *faults[:20]]))


def outcomes(
    client: Client, studies: Sequence[PlannedStudy], folder: Path, beacon: Path
) -> Generator[tuple[int, Row], None, None]:
    """Yield each study's index and summary row as it ends. Dask itself gives the study of a lost worker to another."""
    futures = client.map(worker.run_one, studies, folder=str(folder), beacon=str(beacon), pure=False)
    waiting = {future.key: k for k, future in enumerate(futures)}
    finished = as_completed(futures, loop=client.loop)
    called = staffed = time.monotonic()
    try:
        while waiting:
            for future in finished.next_batch(block=False):
                try:
                    row = future.result(timeout=_FETCH_S)
                except TimeoutError:  # its worker died after finishing, so Dask has it done again
                    finished.add(future)
                    continue
                except KilledWorker:
                    row = failure("Every worker that took this study died.")
                except Exception as error:
                    _workers(client)
                    row = failure(f"The cluster could not run it: {error!r}")
                future.release()
                yield waiting.pop(future.key), row
            time.sleep(_POLL_S)
            if time.monotonic() - called > _ROLL_CALL_S:
                called = time.monotonic()
                staffed = called if _workers(client) else staffed
                if called - staffed > NO_WORKER_WAIT_S:
                    raise TiepointError(
                        f"The cluster has had no worker for {NO_WORKER_WAIT_S:g} s. Run again to go on."
                    )
    finally:
        with suppress(Exception):
            client.cancel([futures[k] for k in waiting.values()])


def _workers(client: Client) -> int:
    with suppress(Exception):  # the kind of error depends on how far the client has got with closing
        if client.status == "running":
            return len(client.nthreads())
    raise TiepointError("The connection to the scheduler is lost. Run again to go on.")
