"""The console's routes: what it shows, its controls, and its sound."""

import json
from collections.abc import Awaitable, Callable
from typing import Any

from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from doakit.errors import DoakitError, InputError
from doakit.files.text import json_ready
from doakit.signals.audio import AUDIO_RATE
from doakit.view.access import Access
from doakit.view.console import Console

_LARGEST_REQUEST = 4096


def console_routes(console: Console, access: Access, tiles: str | None, headers: dict[str, str]) -> list[Route]:
    def guarded(answer: Callable[[Request, bytes], Response], needs_token: bool) -> Callable[..., Awaitable[Response]]:
        async def endpoint(request: Request) -> Response:
            if refusal := access.refusal(request.headers, needs_token):
                return JSONResponse({"error": refusal}, 403, headers)
            try:
                return await run_in_threadpool(answer, request, await _body(request))
            except DoakitError as error:
                return JSONResponse({"error": str(error)}, 400, headers)

        return endpoint

    def snapshot(request: Request, _: bytes) -> Response:
        state = console.snapshot(_number(request, "follow"), _number(request, "row"))
        state |= {"tiles": tiles, "allowed": access.refusal(request.headers, needs_token=True) is None}
        return JSONResponse(json_ready(state), headers=headers)

    def control(_: Request, body: bytes) -> Response:
        changes = _object(body)
        if "forget" in changes:
            console.forget(changes.pop("forget"))
        console.session.change(changes)
        return JSONResponse(json_ready(console.session.settings()), headers=headers)

    def audio(request: Request, _: bytes) -> Response:
        mode = request.query_params.get("mode", "fm")
        sound, end = console.sound(_number(request, "follow"), mode, _number(request, "after"))
        return Response(
            sound,
            headers=headers | {"X-End": str(end), "X-Rate": str(AUDIO_RATE)},
            media_type="application/octet-stream",
        )

    return [
        Route("/console.json", guarded(snapshot, needs_token=False)),
        Route("/control", guarded(control, needs_token=True), methods=["POST"]),
        Route("/audio", guarded(audio, needs_token=True)),
    ]


async def _body(request: Request) -> bytes:
    body = b""
    async for part in request.stream():
        if len(body := body + part) > _LARGEST_REQUEST:
            raise InputError(f"A request has at most {_LARGEST_REQUEST} bytes.")
    return body


def _object(body: bytes) -> dict[str, Any]:
    try:
        changes = json.loads(body)
    except (ValueError, RecursionError):
        changes = None
    if not isinstance(changes, dict):
        raise InputError('Send one JSON object, such as {"frequency": "433.92 MHz"}.')
    return changes


def _number(request: Request, name: str) -> int:
    try:
        return int(request.query_params.get(name, "-1"))
    except ValueError:
        raise InputError(f"{name} must be a whole number.") from None
