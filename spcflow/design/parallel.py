"""Designs many monitors, on all cores where the work repays starting processes.

The caller's thread works through a queue of designs. Once the queue looks long, processes join it, one for
each further core. A design does not depend on where it is made.
"""

from __future__ import annotations

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass, field
from multiprocessing import resource_tracker
from multiprocessing.context import SpawnProcess
from pathlib import Path
from typing import Any, Protocol

from spcflow.core.baseline import Baseline
from spcflow.core.errors import DesignError, InputError
from spcflow.core.machine import cores, keep_freed_memory
from spcflow.design.pipeline import design_monitor
from spcflow.design.result import Design
from spcflow.registry import Registry, default_registry
from spcflow.spec.monitor import MonitorSpec

if sys.platform == "win32":
    from multiprocessing.connection import PipeConnection as Connection
else:
    from multiprocessing.connection import Connection

WORTH_A_PROCESS = 2.0
"""Seconds of designing, for each process that joins. One takes about a second to start."""
CHUNK = 0.1
"""Seconds of quick designs that a process takes at once."""
_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


class DesignCrashError(DesignError):
    """A fault in spcflow or a plugin, rather than in the spec."""

    exit_code = 1


class Designable(Protocol):
    @property
    def spec(self) -> MonitorSpec: ...

    @property
    def baseline(self) -> Baseline | None: ...


def design_all(
    requests: Sequence[Designable], registry: Registry | None = None
) -> Iterator[Design | InputError]:
    """Each request's design, or the fault that prevents it, in order and as soon as it is ready."""
    with closing(DesignQueue(registry)) as queue:
        yield from queue.add(requests)


def try_design(
    spec: MonitorSpec, baseline: Baseline | None, registry: Registry | None = None
) -> Design | InputError:
    """The design, or why there is none, so that one monitor's failure stops no other."""
    try:
        return design_monitor(spec, baseline, registry)
    except InputError as error:
        return error
    except Exception as error:
        failure = DesignCrashError(f"the design failed with {type(error).__name__}: {error}")
        failure.__cause__ = error
        return failure


def _try_each(cases: Sequence[tuple[MonitorSpec, Baseline | None]]) -> list[Design | InputError]:
    return [try_design(*case) for case in cases]


@dataclass(frozen=True)
class _Task:
    spec: MonitorSpec
    baseline: Baseline | None
    answer: Future[Design | InputError | None] = field(default_factory=Future)
    """None if the process that took it failed."""


class DesignQueue:
    """Designs in the order of asking. Close it, to end its processes and abandon what is left."""

    def __init__(self, registry: Registry | None = None) -> None:
        self._registry = registry
        self._waiting: deque[_Task] = deque()
        self._closed = threading.Event()
        self._pool: Executor | None = None
        self._begun, self._spent = 0, 0.0
        self._busy_since: float | None = None

    def __len__(self) -> int:
        """How many designs are not yet begun."""
        return len(self._waiting)

    def add(self, requests: Sequence[Designable]) -> Iterator[Design | InputError]:
        """Queue the requests now. The caller designs too, whenever it waits for the next of their answers."""
        keys = [(id(request.spec), id(request.baseline)) for request in requests]
        distinct = dict(zip(keys, requests, strict=True))
        tasks = {key: _Task(request.spec, request.baseline) for key, request in distinct.items()}
        self._waiting += tasks.values()
        if self._pool is None and len(self) > 1 and self._can_share():
            self._pool = design_pool(cores() - 1)
            threading.Thread(target=self._recruit, args=[self._pool], daemon=True).start()
        return (self._answer(tasks[key]) for key in keys)

    def close(self) -> None:
        self._closed.set()
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)

    def _can_share(self) -> bool:
        """A process knows only the installed plugins, and would run a user's unguarded script again."""
        main = getattr(sys.modules["__main__"], "__file__", None)
        is_ours = main is None or Path(main).stem in ("spcflow", "__main__")
        return cores() > 1 and is_ours and self._registry in (None, default_registry())

    def _answer(self, task: _Task) -> Design | InputError:
        while not task.answer.done() and (taken := self._take(1)):
            taken[0].answer.set_result(self._design(taken[0]))
        return task.answer.result() or self._design(task)

    def _take(self, most: int) -> list[_Task]:
        taken: list[_Task] = []
        with suppress(IndexError):
            while len(taken) < most:
                taken.append(self._waiting.popleft())
        return taken

    def _design(self, task: _Task) -> Design | InputError:
        self._begun, self._busy_since = self._begun + 1, (began := time.monotonic())
        design = try_design(task.spec, task.baseline, self._registry)
        self._spent, self._busy_since = self._spent + time.monotonic() - began, None
        return design

    def _pace(self) -> float:
        """Seconds for each of the caller's designs, with the present one as far as it has got."""
        since = self._busy_since
        return (self._spent + (time.monotonic() - since if since else 0.0)) / max(self._begun, 1)

    def _recruit(self, pool: Executor) -> None:
        joined = 0
        while joined < cores() - 1 and not self._closed.wait(CHUNK):
            # Work that is done counts too, as the caller may be adding a few requests at a time.
            wanted = self._pace() * (self._begun + len(self)) // WORTH_A_PROCESS
            while joined < min(wanted, len(self), cores() - 1):
                threading.Thread(target=self._keep_busy, args=[pool], daemon=True).start()
                joined += 1

    def _keep_busy(self, pool: Executor) -> None:
        """Feed one process until the queue is closed. If it fails, the caller makes its designs."""
        tasks: list[_Task] = []
        with suppress(Exception):
            # It takes no design until it has started, as the caller might have made that one sooner.
            pool.submit(_load_libraries).result()
            while not self._closed.wait(0 if tasks else CHUNK / 5):
                share = min(CHUNK / max(self._pace(), 1e-4), len(self) / (2 * cores()))
                if tasks := self._take(max(int(share), 1)):
                    designs = pool.submit(_try_each, [(task.spec, task.baseline) for task in tasks]).result()
                    for task, design in zip(tasks, designs, strict=True):
                        task.answer.set_result(design)
        for task in tasks:
            if not task.answer.done():
                task.answer.set_result(None)


def _load_libraries() -> None:
    import scipy.linalg
    import scipy.special  # noqa: F401

    default_registry()


def design_pool(workers: int | None = None) -> Executor:
    """Processes for `try_design`. They leave signals to their parent, and end when it does."""
    return _ProcessPool(workers or cores())


class _ProcessPool(ThreadPoolExecutor):
    """Each thread hands its work down a pipe to a process of its own. `cancel_futures` kills them.

    The standard pool's queues hold named semaphores, which leak if the program is killed or interrupted.
    """

    def __init__(self, workers: int) -> None:
        super().__init__(workers, "design")
        self._processes: dict[int, _Process] = {}
        self._starting, self._abandoned = threading.Lock(), False

    def submit(self, work: Callable[..., Any], /, *arguments: Any, **options: Any) -> Future[Any]:
        return super().submit(self._call, work, arguments, options)

    def _call(self, *call: object) -> object:
        with self._starting:
            if self._abandoned:
                raise BrokenExecutor("the pool was shut down")
            if (thread := threading.get_ident()) not in self._processes:
                self._processes[thread] = _Process.started()
        try:
            self._processes[thread].pipe.send(call)
            answer, error = self._processes[thread].pipe.recv()
        except (EOFError, OSError):
            raise BrokenExecutor("a design process died") from None
        if error is not None:
            raise error
        return answer

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        if not cancel_futures:
            super().shutdown()
        with self._starting:
            self._abandoned = True
        for process in self._processes.values():
            process.kill()
        super().shutdown(cancel_futures=True)
        for process in self._processes.values():
            process.join()
            process.pipe.close()


class _Process(SpawnProcess):
    """Never a fork: the daemon has threads, and an open database."""

    pipe: Connection

    @classmethod
    def started(cls) -> _Process:
        ours, theirs = multiprocessing.Pipe()
        process = cls(target=_serve, args=[theirs], daemon=True)
        if sys.platform != "win32":
            # A process inherits this thread's mask, so Ctrl-C cannot hit it while it starts. The tracker
            # goes first, as starting it clears the mask.
            resource_tracker.ensure_running()
            signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS)
        with theirs:
            process.start()
        process.pipe = ours
        return process

    def terminate(self) -> None:
        """Python calls this as it exits, and the process would ignore SIGTERM."""
        self.kill()


def _serve(pipe: Connection) -> None:
    from threadpoolctl import threadpool_limits

    for number in _SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    threadpool_limits(1)
    keep_freed_memory()
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        while True:
            request = pipe.recv_bytes()
            try:
                work, arguments, options = pickle.loads(request)
                answer = pickle.dumps((work(*arguments, **options), None))
            except Exception as error:
                answer = pickle.dumps((None, error))
            pipe.send_bytes(answer)


def _end_with_parent() -> None:
    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        os._exit(1)
