"""A Dask client: of a lab's scheduler, or of workers started here, on loopback and with no web pages."""

import logging
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

import dask
from distributed import Client, LocalCluster

from exo_runtime.command import progress
from exo_runtime.errors import InputError

_CONNECT_S = 10
_LOOPBACK = "127.0.0.1"
_LOCAL_SETTINGS = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.tick.interval": "500ms",
}


@contextmanager
def connect(scheduler: str | None, workers: int) -> Iterator[Client]:
    if scheduler:
        with _join(scheduler) as client:
            if not client.nthreads():
                progress(f"{scheduler} has no workers yet; waiting for `dask worker {scheduler} --nthreads 1`")
            yield client
        return
    with (
        tempfile.TemporaryDirectory() as scratch,
        dask.config.set({**_LOCAL_SETTINGS, "temporary-directory": scratch}),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host=_LOOPBACK,
            dashboard_address=f"{_LOOPBACK}:0",  # left out, it would take port 8787
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,  # Dask would pause a worker for holding the data, which it cannot spill
            silence_logs=logging.CRITICAL,  # a job's error is raised here, and need not be printed too
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def _join(scheduler: str) -> Client:
    try:
        return Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {scheduler!r} ({error}); give the address that `dask scheduler` prints, "
            "or leave --scheduler out to work on this computer"
        ) from None
