"""Running many jobs at once, on this machine's cores or on a Dask cluster.

Both take numbered jobs and yield numbered outcomes in the order in which they finish.
"""

import logging
import os
import sys
from collections.abc import Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from importlib.metadata import version
from itertools import islice
from typing import Any

from fluidq.errors import ModelError
from fluidq.runs.jobs import Job, Outcome, bare_outcome, execute
from fluidq.runs.kernel import OwnKernel

Outcomes = Generator[tuple[int, Outcome], None, None]

_CONNECT_SECONDS = 10  # a live scheduler answers at once, and Dask would wait for 30


def local_cores() -> int:
    """How many cores this process may use."""
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_locally(jobs: Iterable[tuple[int, Job]], count: int, progress: bool = False) -> Outcomes:
    """Run `count` jobs at a time. Threads suffice, since the work is done in the kernels."""
    if count > 1:
        for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
            os.environ.setdefault(name, "1")  # the kernels already fill the cores
    waiting = iter(jobs)
    running: dict[Future[Outcome], int] = {}
    with ThreadPoolExecutor(count) as pool:
        try:
            while True:
                for number, job in islice(waiting, count - len(running)):
                    running[pool.submit(execute, job, progress)] = number
                if not running:
                    return
                # Without a timeout, Windows would not deliver Ctrl-C.
                for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
        finally:
            while not all(future.done() for future in running):
                OwnKernel.end_all()
                wait(running, timeout=0.1)


def run_on_cluster(jobs: Iterable[tuple[int, Job]], address: str) -> Outcomes:
    """Run the jobs on the workers of the Dask scheduler at `address`."""
    from distributed import KilledWorker, as_completed
    from distributed.client import ClosedClientError, FutureCancelledError
    from distributed.comm.core import CommClosedError

    waiting = iter(jobs)
    running: dict[Any, tuple[int, Job]] = {}
    with _connect(address) as client:
        finished = as_completed(loop=client.loop)
        try:
            while True:
                # A short queue bounds the memory, and the work that an interruption discards.
                room = 2 * max(1, sum(client.nthreads().values())) - len(running)
                for number, job in islice(waiting, max(0, room)):
                    future = client.submit(execute, job, pure=False)
                    running[future] = number, job
                    finished.add(future)
                if not running:
                    return
                future = next(finished)
                number, job = running.pop(future)
                try:
                    outcome = future.result()
                except KilledWorker:
                    outcome = bare_outcome(job, "each worker that tried this run died")
                yield number, outcome
        except (FutureCancelledError, ClosedClientError, CommClosedError):
            raise ModelError(
                f"the scheduler at {address} was lost; the same command resumes the sweep"
            ) from None
        except ImportError as error:
            raise ModelError(f"a worker lacks the cluster extra of fluidq: {error}") from None


def _connect(address: str) -> Any:
    """A client of a cluster whose machines all have this release of fluidq."""
    from distributed import Client
    from distributed.comm.addressing import get_address_host_port

    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # we report the cause, once
    try:
        get_address_host_port(address)  # a Client given a malformed address hangs as it closes
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, OverflowError):
        raise ModelError(
            f"no Dask scheduler answers at {address!r}; give the address that it printed"
        ) from None
    try:
        found = set(client.run(version, "fluidq").values())
        found.add(client.run_on_scheduler(version, "fluidq"))
    except ImportError:
        found = {"missing"}
    if found != {version("fluidq")}:
        client.close()
        raise ModelError(
            f"the scheduler and every worker need fluidq {version('fluidq')} with the cluster "
            f"extra; there it is {' or '.join(sorted(found))}"
        )
    if not client.nthreads():
        print(f"Waiting for a worker to join {address}", file=sys.stderr)
    return client
