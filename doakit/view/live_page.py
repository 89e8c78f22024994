"""The live page for a host without a screen, and KrakenSDR's outputs on the same port."""

import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib.resources import files
from threading import Thread
from typing import Any

from doakit.bearings.reading import Reading
from doakit.errors import import_extra
from doakit.files.text import json_ready
from doakit.hw.address import cannot_listen, parse_host
from doakit.hw.mapping import KRAKEN_OUTPUTS
from doakit.hw.rig import Station
from doakit.view.live_state import LiveState

KRAKEN_PORT = 8081

_SPECTRUM_POINTS = 720
_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Content-Security-Policy": "default-src 'self'; style-src 'unsafe-inline'; img-src data:",
}


@contextmanager
def serving(state: LiveState, station: Station, listen: str) -> Iterator[str]:
    """Serve from another thread for as long as the block lasts, and yield the page's URL."""
    uvicorn = import_extra("uvicorn", "web", "The live page")
    import_extra("starlette", "web", "The live page")
    host, port = parse_host(f"127.0.0.1:{listen}" if listen.isdigit() else listen, KRAKEN_PORT)
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET)
    with listener:
        try:
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            listener.bind(("" if host == "*" else host, port))
            listener.listen()
        except OSError as error:
            raise cannot_listen(host, port, error.strerror) from None
        settings = {"log_level": "error", "log_config": None, "lifespan": "off", "timeout_graceful_shutdown": 1}
        server = uvicorn.Server(uvicorn.Config(_application(state, station), **settings))
        thread = Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        try:
            yield f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}/"
        finally:
            server.should_exit = True
            thread.join()


def _application(state: LiveState, station: Station) -> Any:
    from starlette.applications import Starlette
    from starlette.responses import JSONResponse, Response
    from starlette.routing import Route

    def asset(name: str, kind: str, _: Any) -> Response:
        return Response(files("doakit.view").joinpath(name).read_bytes(), headers=_HEADERS, media_type=kind)

    def snapshot(_: Any) -> Response:
        return JSONResponse(json_ready(state.snapshot(_SPECTRUM_POINTS)), headers=_HEADERS)

    def kraken(render: Callable[[Reading | None, Station], str], kind: str, _: Any) -> Response:
        return Response(render(state.latest_bearing, station), headers=_HEADERS, media_type=kind)

    routes = [
        Route("/", partial(asset, "live_page.html", "text/html")),
        Route("/live_page.js", partial(asset, "live_page.js", "text/javascript")),
        Route("/state.json", snapshot),
    ]
    for name, render in KRAKEN_OUTPUTS.items():
        routes.append(Route(f"/{name}", partial(kraken, render, "text/xml" if name.endswith(".xml") else "text/plain")))
    return Starlette(routes=routes)
