"""Running cells in local processes or on a Dask cluster. Both yield each outcome as it comes."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
import uuid
import warnings
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from itertools import islice
from multiprocessing.connection import Connection
from types import ModuleType

import cloudpickle

from eh_aoi_env.errors import InputError, require_extra
from eh_aoi_env.support.terminal import tell
from eh_aoi_env.sweeps.sweep_cell import Cell, Outcome, failure, run_pickled

Outcomes = Generator[tuple[Cell, Outcome], None, None]

_ATTEMPTS = 3  # for a cell whose process dies
_CONNECT_SECONDS = 10
_SUBMITTED_AT_ONCE = 2000


def _live_no_longer_than_the_sweep(lifeline: Connection) -> None:
    """The pipe closes when the sweep ends in any way, a kill included."""

    def watch() -> None:
        with suppress(EOFError):
            lifeline.recv()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    warnings.simplefilter("ignore", UserWarning)  # a cell's note says the same, in its place
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _main_hidden() -> Iterator[None]:
    """A new process would run the caller's script again, and with it the sweep. Cells need nothing of it."""
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def run_locally(cells: Sequence[Cell], workers: int) -> Outcomes:
    """Each worker is a pool of one, because a death breaks every task in its pool."""
    context = multiprocessing.get_context("spawn")
    lifeline, held_end = context.Pipe(duplex=False)
    waiting = deque((cell, 1) for cell in cells)
    idle: list[ProcessPoolExecutor] = []
    running: dict[Future[Outcome], tuple[ProcessPoolExecutor, Cell, int]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < workers:
                pool = (
                    idle.pop()
                    if idle
                    else ProcessPoolExecutor(1, context, _live_no_longer_than_the_sweep, (lifeline,))
                )
                pickled = cloudpickle.dumps(waiting[0][0])
                with suppress(BrokenProcessPool), _main_hidden():  # it may have died while idle
                    future = pool.submit(run_pickled, pickled)
                    running[future] = (pool, *waiting.popleft())
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                pool, cell, attempt = running.pop(future)
                error = future.exception()
                if not isinstance(error, BrokenProcessPool):
                    idle.append(pool)
                    yield cell, future.result() if error is None else failure(error)
                elif attempt < _ATTEMPTS:
                    waiting.appendleft((cell, attempt + 1))
                else:
                    yield cell, Outcome(error=f"its process died {_ATTEMPTS} times; is it out of memory?")
    finally:
        for pool in idle:
            pool.shutdown()
        held_end.close()
        for pool, _, _ in running.values():
            pool.shutdown(cancel_futures=True)
        lifeline.close()


def run_on_dask(cells: Sequence[Cell], address: str) -> Outcomes:
    """The scheduler itself gives a dead worker's cell to another."""
    require_extra("cluster")
    from distributed import Client, as_completed

    # Failures are reported below; Dask would add tracebacks of its own.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler at {address!r} ({error}); start one, or check the address"
        ) from None
    with client:
        if not client.nthreads():
            tell(f"waiting for a worker to join {address}")
        # Fresh task names: under old ones the scheduler would hand back an earlier run's failures.
        run = uuid.uuid4().hex[:8]
        by_name = {f"cell-{cell.key}-{run}": cell for cell in cells}
        futures = (
            client.submit(run_pickled, cloudpickle.dumps(cell), key=name) for name, cell in by_name.items()
        )
        finished = as_completed(list(islice(futures, _SUBMITTED_AT_ONCE)), loop=client.loop)
        for future in finished:
            try:
                outcome = future.result()
            except Exception as error:
                outcome = failure(error)
            if client.status != "running":
                raise InputError(
                    f"lost the Dask scheduler at {address!r}; run again to go on from the stored cells"
                )
            yield by_name[future.key], outcome
            future.release()
            finished.update(list(islice(futures, 1)))
