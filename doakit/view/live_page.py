"""The console's server, with KrakenSDR's outputs on the same port."""

import re
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib.resources import files
from threading import Thread
from typing import TYPE_CHECKING, Any

from doakit.bearings.reading import Reading
from doakit.errors import InputError, import_extra
from doakit.files.text import json_ready
from doakit.hw.address import cannot_listen, parse_host
from doakit.hw.mapping import KRAKEN_OUTPUTS
from doakit.hw.rig import Station
from doakit.view.access import Access
from doakit.view.live_state import LiveState

if TYPE_CHECKING:
    from doakit.view.console import Console

KRAKEN_PORT = 8081

_SCRIPTS = ("live_page.js", "console.js", "console_map.js", "console_controls.js")
_TILES = re.compile(r"(https?://[\w.:\[\]-]+)/(?=.*\{z\})(?=.*\{x\})(?=.*\{y\})\S+", re.ASCII)


@contextmanager
def serving(
    state: LiveState, station: Station, listen: str, console: "Console | None" = None, tiles: str | None = None
) -> Iterator[str]:
    """Serve from another thread for as long as the block lasts, and yield the page's URL.

    With a console, the URL ends in #token=..., which opens its controls. The browser fetches any `tiles` itself.
    """
    uvicorn = import_extra("uvicorn", "web", "The live page")
    import_extra("starlette", "web", "The live page")
    host, port = parse_host(f"127.0.0.1:{listen}" if listen.isdigit() else listen, KRAKEN_PORT)
    access = Access(host)
    application = _application(state, station, console, access, tiles)
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET)
    with listener:
        try:
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            listener.bind(("" if host == "*" else host, port))
            listener.listen()
        except OSError as error:
            raise cannot_listen(host, port, error.strerror) from None
        settings = {"log_level": "error", "log_config": None, "lifespan": "off", "timeout_graceful_shutdown": 1}
        server = uvicorn.Server(uvicorn.Config(application, **settings))
        thread = Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        try:
            url = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}/"
            yield url if console is None else f"{url}#token={access.token}"
        finally:
            server.should_exit = True
            thread.join()


def _headers(tiles: str | None) -> dict[str, str]:
    images = "data:"
    if tiles is not None:
        if (match := _TILES.fullmatch(tiles)) is None:
            raise InputError(f"--tiles wants a URL such as https://HOST/{{z}}/{{x}}/{{y}}.png; got {tiles!r}.")
        images += f" {match[1]}"
    policy = f"default-src 'self'; style-src 'unsafe-inline'; img-src {images}"
    return {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff", "Content-Security-Policy": policy}


def _application(
    state: LiveState, station: Station, console: "Console | None", access: Access, tiles: str | None
) -> Any:
    from starlette.applications import Starlette
    from starlette.responses import JSONResponse, Response
    from starlette.routing import Route

    headers = _headers(tiles)

    def asset(name: str, kind: str, _: Any) -> Response:
        return Response(files("doakit.view").joinpath(name).read_bytes(), headers=headers, media_type=kind)

    def snapshot(_: Any) -> Response:
        return JSONResponse(json_ready(state.snapshot()), headers=headers)

    def kraken(render: Callable[[Reading | None, Station], str], kind: str, _: Any) -> Response:
        return Response(render(state.latest_bearing, station), headers=headers, media_type=kind)

    routes = [Route("/", partial(asset, "live_page.html", "text/html")), Route("/state.json", snapshot)]
    routes += [Route(f"/{name}", partial(asset, name, "text/javascript")) for name in _SCRIPTS]
    for name, render in KRAKEN_OUTPUTS.items():
        routes.append(Route(f"/{name}", partial(kraken, render, "text/xml" if name.endswith(".xml") else "text/plain")))
    if console is not None:
        from doakit.view.console_routes import console_routes

        routes += console_routes(console, access, tiles, headers)
    return Starlette(routes=routes)
