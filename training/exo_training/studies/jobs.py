"""Runs jobs on Dask, and keeps each result as JSON under a hash of its settings and its data.

A job is a function of the data and of plain settings, seeds included, and runs on one thread. So it does not
matter where it runs, in which order, or how often.
"""

import hashlib
import json
import logging
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import dask
import distributed
import torch
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_limits

from exo_runtime import __version__
from exo_runtime.command import progress
from exo_runtime.contracts.storage import read_document, to_json, write_document
from exo_runtime.errors import CheckError, InputError
from exo_training.studies.source import Source

FORMAT = 1
WORK = "work"
_KIND = "study job"
_REPORT_S = 10.0
_ONE_AT_A_TIME = threading.Lock()  # the thread limits and the cached data belong to the whole process
_CONNECT_S = 10
_LOOPBACK = "127.0.0.1"
_LOCAL_SETTINGS = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.tick.interval": "500ms",
}


class Job(NamedTuple):
    function: Callable[..., Any]  # takes the source, and then the settings by name
    settings: Mapping[str, Any]


def _perform(source: Source, function: Callable[..., Any], settings: str, version: str) -> str:
    """Settings and results travel as JSON, so that a fresh result and a kept one cannot differ."""
    if version != __version__:
        raise InputError(f"a worker has exoloop {__version__} and this computer {version}; install the same on both")
    with _ONE_AT_A_TIME, threadpool_limits(1):
        torch.set_num_threads(1)
        return to_json(function(source, **json.loads(settings)))


class Runner(ExitStack):
    """With no `scheduler`, it starts `workers` of its own when it first needs them; with 0, it does the work itself."""

    def __init__(self, folder: Path, scheduler: str | None, workers: int) -> None:
        super().__init__()
        self.computed = self.reused = 0
        self._folder, self._scheduler, self._workers = folder / WORK, scheduler, workers
        self._client: distributed.Client | None = None
        self._reported_s = 0.0

    def run(self, source: Source, jobs: Sequence[Job], stage: str = "") -> list[Any]:
        """The results, in the order of the jobs."""
        keys = [_key(_description(source, job)) for job in jobs]
        by_key = dict(zip(keys, jobs, strict=True))
        results = {key: kept["result"] for key in by_key if (kept := self._kept(key))}
        self.reused += len(results)
        for key, text in self._compute(source, {key: job for key, job in by_key.items() if key not in results}):
            results[key] = json.loads(text)
            write_document(
                self._path(key), _KIND, FORMAT, {**_description(source, by_key[key]), "result": results[key]}
            )
            self.computed += 1
            if time.monotonic() - self._reported_s >= _REPORT_S:
                self._reported_s = time.monotonic()
                progress(f"{stage}: {len(results)} of {len(by_key)} jobs done".removeprefix(": "))
        return [results[key] for key in keys]

    def _path(self, key: str) -> Path:
        return self._folder / f"{key}.json"

    def _kept(self, key: str) -> dict[str, Any] | None:
        if not self._path(key).exists():
            return None
        try:
            document = read_document(self._path(key), _KIND, FORMAT, "doing that job again")
        except InputError as error:
            progress(str(error))
            return None
        return document if "result" in document else None

    def _compute(self, source: Source, jobs: Mapping[str, Job]) -> Iterator[tuple[str, str]]:
        calls = {key: (source, job.function, to_json(job.settings), __version__) for key, job in jobs.items()}
        if not calls or not (self._scheduler or self._workers):
            yield from ((key, _perform(*call)) for key, call in calls.items())
            return
        client = self._client = self._client or self.enter_context(connect(self._scheduler, self._workers))
        keys = {client.submit(_perform, *call, pure=False): key for key, call in calls.items()}
        # A result that dies with its worker before it is fetched is computed again, like any other lost job.
        for future in distributed.as_completed(keys, loop=client.loop):
            try:
                yield keys[future], future.result()
            except (distributed.KilledWorker, distributed.CancelledError) as error:
                raise CheckError(
                    f"the cluster gave up on a job ({error}); check its memory and its scheduler, and run the same "
                    "command again: finished work is kept"
                ) from None


def _description(source: Source, job: Job) -> dict[str, Any]:
    return {"exoloop": __version__, "job": job.function.__name__, "data": source.identity(), "settings": job.settings}


def _key(description: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(json.loads(to_json(description)), sort_keys=True).encode()).hexdigest()[:32]


@contextmanager
def connect(scheduler: str | None, workers: int) -> Iterator[Client]:
    """To a lab's scheduler, or to workers started here, on loopback and with no web pages."""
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
