"""Designs in other processes, so that a long one holds up no monitoring and a crash costs one monitor."""

import queue
import threading
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor
from contextlib import suppress
from typing import Any, TypeVar

from spcflow.core.errors import SpcflowError
from spcflow.core.machine import cores
from spcflow.design.adapting.refit import refit_each
from spcflow.design.parallel import DesignQueue, design_pool, try_design
from spcflow.design.result import Design
from spcflow.monitor.outcome import DesignRequest
from spcflow.registry import Registry
from spcflow.runtime.baselines import complete_each
from spcflow.runtime.controls import Controls
from spcflow.runtime.runner import DesignJob, RefitJob
from spcflow.runtime.workers.worker import Worker, explain, halt
from spcflow.spec.root import Spec

MOST_WORKERS = 8
IDLE_SECONDS = 10
FEW_REFITS = 16
"""So many take less time in a thread than a process takes to start."""

Answer = TypeVar("Answer")


class InlineDesigner:
    """Answers in the caller's thread, so that nothing races. It starts processes only for long work."""

    blocking = True
    workers: Sequence[Worker] = ()

    def __init__(self, registry: Registry, controls: Controls | None = None) -> None:
        self.queue, self._controls = DesignQueue(registry), controls or Controls()

    def submit(self, job: DesignJob) -> None:
        self.begin(job)()

    def begin(self, job: DesignJob) -> Callable[[], None]:
        """Queue the job's designs. The function that this returns waits for them, and answers."""
        completed = (
            complete_each(job.spec, job.requests) if job.spec else [(each, None) for each in job.requests]
        )
        designs = self.queue.add([request for request, error in completed if error is None])

        def answer() -> None:
            for request, error in completed:
                design: Design | SpcflowError | None = error
                with self._controls.interruptible():
                    if design is None and not self._controls.stop:
                        design = next(designs)
                if design is None or self._controls.stop:
                    return
                job.answer(request, design)

        return answer

    def close(self) -> None:
        self.queue.close()


class DesignPool:
    """Each worker is a thread with one process, which it starts when there is work and ends when idle."""

    blocking = False

    def __init__(self, wake: Callable[[], None]) -> None:
        self._jobs: queue.SimpleQueue[DesignJob | RefitJob] = queue.SimpleQueue()
        self._refits: queue.SimpleQueue[DesignJob | RefitJob] = queue.SimpleQueue()
        count = min(max(cores(), 2), MOST_WORKERS)
        self.workers = [DesignWorker(str(number), self._jobs, wake) for number in range(count)]
        # Refits have a worker of their own, as running monitors must not wait behind a long design.
        self.workers.append(DesignWorker("refits", self._refits, wake))
        for worker in self.workers:
            worker.start()

    def submit(self, job: DesignJob) -> None:
        self._jobs.put(job)

    def submit_refits(self, job: RefitJob) -> None:
        self._refits.put(job)

    def close(self) -> None:
        """Abandon what is unfinished: the monitors ask again after a restart."""
        halt(self.workers, 0)


class DesignWorker(Worker):
    def __init__(
        self, name: str, jobs: "queue.SimpleQueue[DesignJob | RefitJob]", wake: Callable[[], None]
    ) -> None:
        super().__init__("designer", name)
        self._jobs, self._wake = jobs, wake
        self._pool: Executor | None = None
        self._releasing = threading.Lock()

    def stop(self) -> None:
        super().stop()
        self._release()

    def _run(self) -> None:
        while not self.stopping.is_set():
            try:
                job = self._jobs.get(timeout=IDLE_SECONDS)
            except queue.Empty:
                self._release()
                continue
            if job.wanted() and not self.stopping.is_set():
                if isinstance(job, RefitJob):
                    self._refit(job)
                else:
                    self._do(job)
        self._release()

    def _refit(self, job: RefitJob) -> None:
        answers = None
        if len(job.requests) > FEW_REFITS:
            with suppress(Exception):
                answers = self._in_process(refit_each, job.requests)
        # Where the process fails them they are made here, as events must not depend on its luck.
        if not self.stopping.is_set():
            job.answer(list(zip(job.requests, answers or refit_each(job.requests), strict=True)))
            self._wake()

    def _do(self, job: DesignJob) -> None:
        try:
            if job.spec is None:
                self._answer(job, job.requests, self._design(job.requests[0]))
            else:
                self._split(job, job.spec)
        except Exception as error:
            self._answer(job, job.requests, SpcflowError(explain(error)))

    def _answer(
        self, job: DesignJob, requests: Sequence[DesignRequest], answer: Design | SpcflowError
    ) -> None:
        if not self.stopping.is_set():
            for request in requests:
                job.answer(request, answer)
            self._wake()

    def _split(self, job: DesignJob, spec: Spec) -> None:
        alike = defaultdict(list)
        for request, error in complete_each(spec, job.requests):
            if error is None:
                alike[id(request.spec), id(request.baseline)].append(request)
            else:
                self._answer(job, [request], error)
        for group in alike.values():
            self._jobs.put(DesignJob(group, job.answer, job.wanted))

    def _design(self, request: DesignRequest) -> Design | SpcflowError:
        design = self._in_process(try_design, request.spec, request.baseline)
        return design or SpcflowError("the process that designed it died, perhaps for want of memory")

    def _in_process(self, work: Callable[..., Answer], *arguments: Any) -> Answer | None:
        # Twice, as the process may have been killed for no fault of this design's.
        for _ in range(2):
            try:
                with self._releasing:
                    if self.stopping.is_set():
                        break
                    self._pool = self._pool or design_pool(1)
                    answer = self._pool.submit(work, *arguments)
                return answer.result()
            except (BrokenExecutor, CancelledError):
                self._release()
        return None

    def _release(self) -> None:
        with self._releasing:
            if self._pool is not None:
                self._pool.shutdown(cancel_futures=True)
            self._pool = None
