"""Runs the application on uvicorn, from the first socket to the last drained request."""

import asyncio
import gc
import ipaddress
import signal
import socket

import uvicorn
from fastapi import FastAPI

from conformald.api.app import create_app
from conformald.api.configuration import Settings, misspelt_variables
from conformald.api.demo import curl_line
from conformald.api.logs import configure_logging, logger
from conformald.api.protocol import bounded_protocol
from conformald.api.runtime import Runtime
from conformald.errors import InvalidInput

_KEEP_ALIVE_SECONDS = 75  # longer than proxies and clients keep an idle connection, so that they close first
_LAST_ANSWER_SECONDS = 8


def run_server(settings: Settings) -> None:
    """Serve until SIGTERM or SIGINT, then finish the open requests and stop the workers."""
    configure_logging(settings.log_level)
    for variable, meant in misspelt_variables():
        logger.warning(f"{variable} is not a setting, and is ignored. Did you mean {meant}?")
    with _listen(settings.host, settings.port) as listener:
        if warning := exposure_warning(listener.getsockname()[0], settings):
            logger.warning(warning)
        app = create_app(settings)
        config = uvicorn.Config(
            app,
            http=bounded_protocol(settings.max_header_bytes),
            ws="none",
            lifespan="off",  # entered below, so that a failure to start is one clear line
            log_config=None,
            access_log=False,
            server_header=False,
            timeout_keep_alive=_KEEP_ALIVE_SECONDS,
            timeout_graceful_shutdown=settings.drain_seconds,
        )
        server = uvicorn.Server(config)
        # uvicorn raises a signal again once it has drained. This keeps that from cutting the clean-up short.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, server.handle_exit)
        with asyncio.Runner(loop_factory=config.get_loop_factory()) as runner:
            runner.run(_serve(app, server, listener))
    logger.info("stopped")


def exposure_warning(address: str, settings: Settings) -> str | None:
    if settings.has_keys or ipaddress.ip_address(address).is_loopback:
        return None
    return (
        f"Listening on {address} with no API key: whoever can reach this port may read, replace and delete "
        "every dataset and model. Set CONFORMALD_ADMIN_KEYS, or publish the port on 127.0.0.1 only."
    )


async def _serve(app: FastAPI, server: uvicorn.Server, listener: socket.socket) -> None:
    runtime: Runtime = app.state.runtime
    url = _url(listener)
    async with runtime.lifespan(app):
        logger.info("starting", extra={"url": url})
        serving = asyncio.create_task(server.serve([listener]))
        await asyncio.wait([serving, runtime.start_up], return_when=asyncio.FIRST_COMPLETED)
        if not serving.done():
            runtime.start_up.result()
            gc.freeze()  # a full collection would otherwise walk every module, and stall all requests
            lines = [f"conformald is serving at {url}"]
            if runtime.has_demo:
                lines += ["Open that address for the console, or ask the demo model:"]
                lines += [curl_line(url, runtime.settings.has_keys)]
            print("\n".join(lines) + "\n", end="", flush=True)
        await serving
        # The end of a drain cancels what is left. Each still has an answer to send.
        if cancelled := set(server.server_state.tasks):
            await asyncio.wait(cancelled, timeout=_LAST_ANSWER_SECONDS)


def _listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        raise InvalidInput(
            "cannot_listen",
            f"Cannot listen on {host}:{port}: {error.strerror}. Choose another --host or --port.",
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _url(listener: socket.socket) -> str:
    """Where to reach the listener from this machine."""
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
