"""What the routes share while the application runs."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import FastAPI, Request

from conformald.api.configuration import Settings
from conformald.api.demo import install_demo
from conformald.modeling import ModelLimits
from conformald.service import Service
from conformald.tables import TableLimits


class Runtime:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.service = Service(
            settings.for_service(),
            table_limits=settings.limits(TableLimits),
            model_limits=settings.limits(ModelLimits),
        )
        self.has_demo = False
        self._started = False

    @asynccontextmanager
    async def lifespan(self, app: FastAPI) -> AsyncIterator[None]:
        """Workers warm up in the background, so that liveness is answered meanwhile."""
        async with self.service:
            self.start_up = asyncio.create_task(self._start())
            try:
                yield
            finally:
                self.start_up.cancel()
                await asyncio.wait([self.start_up])

    @property
    def ready(self) -> bool:
        return self._started and self.service.ready

    async def _start(self) -> None:
        await self.service.wait_ready()
        if self.settings.demo:
            self.has_demo = await install_demo(self.service)
        self._started = True


def runtime_of(request: Request) -> Runtime:
    runtime: Runtime = request.app.state.runtime
    return runtime
