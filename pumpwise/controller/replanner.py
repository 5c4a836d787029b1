"""The slow loop: APScheduler runs each re-plan that falls due, and a worker process solves it."""

import asyncio
import logging
from datetime import UTC, datetime

from apscheduler.schedulers.asyncio import AsyncIOScheduler

from pumpwise.controller.chronicle import Chronicle
from pumpwise.controller.core import Controller
from pumpwise.controller.posing import Basis, Request, Task
from pumpwise.controller.worker import Worker, WorkerError
from pumpwise.errors import InputError
from pumpwise.planner.plan import Plan

log = logging.getLogger(__name__)

# APScheduler goes by the wall clock, which can be set back and which a simulated plant outruns.
# So the controller says when a job is due, and the job's date is one that is always past.
_LONG_AGO = datetime(2000, 1, 1, tzinfo=UTC)
_GRACE_S = 10
_POSE_S = 300  # it reads files, and a network drive can hang


class Replanner:
    def __init__(self, controller: Controller, chronicle: Chronicle) -> None:
        self._controller, self._chronicle = controller, chronicle
        self._scheduler = AsyncIOScheduler(timezone=UTC)
        self._worker = Worker()
        self._basis: Basis | None = None
        self._solving: asyncio.Task[Plan] | None = None
        self._idle = asyncio.Event()
        self._closing = False

    @property
    def busy(self) -> bool:
        return self._basis is not None

    async def start(self) -> None:
        self._idle.set()
        self._scheduler.start()
        await self._worker.start()

    def poll(self) -> None:
        """Start a re-plan if one is due. A deep search gives way to anything urgent."""
        controller, scan = self._controller, self._controller.last
        if self._basis is None:
            if basis := controller.replan():
                self._basis = basis
                self._idle.clear()
                self._scheduler.add_job(
                    self._replan, "date", [basis], run_date=_LONG_AGO, misfire_grace_time=None
                )
        elif (
            self._solving
            and scan
            and self._basis.effort == "deep"
            and controller.agenda.overtaken(scan.view.rules, scan.decision, scan.view.inputs)
        ):
            self._solving.cancel()

    async def close(self) -> None:
        self._closing = True
        if self._solving:
            self._solving.cancel()
        if self._scheduler.running:
            await self._idle.wait()
            self._scheduler.shutdown(wait=False)
        await self._worker.stop()

    async def _replan(self, basis: Basis) -> None:
        controller = self._controller
        try:
            request = await asyncio.wait_for(asyncio.to_thread(self._pose, basis), _POSE_S)
            plan = await self._solve(request.task)
            if not controller.accept(request, plan):
                return
            self._chronicle.planned(request, plan)
            if task := request.pricing(plan):
                controller.override_cost = plan.cost - (await self._solve(task)).cost
                self._chronicle.priced(plan, controller.override_cost)
        except asyncio.CancelledError:
            log.debug("A solve was abandoned.")
        except (WorkerError, InputError) as error:
            controller.fail(f"{str(error).rstrip('.')}.")
        except Exception as error:  # the scan must go on, and the alarm says that this has not
            log.exception("Re-planning failed.")
            controller.fail(f"{type(error).__name__}: {error}.")
        finally:
            self._basis = None
            self._idle.set()

    def _pose(self, basis: Basis) -> Request:
        request = self._controller.pose(basis)
        self._chronicle.keep_demand(basis.time_s)
        return request

    async def _solve(self, task: Task) -> Plan:
        if self._closing:
            raise asyncio.CancelledError
        deadline_s = 1.5 * task.time_limit_s + _GRACE_S
        self._solving = asyncio.create_task(self._worker.call(task.solve, deadline_s))
        try:
            return await self._solving
        finally:
            self._solving = None
