"""doakit's own message: a mark, the length of a JSON header, that header, then interleaved complex64 samples."""

import json
import struct
from functools import lru_cache
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from doakit.array import MAX_ELEMENTS, Array
from doakit.errors import InputError
from doakit.files.recording import as_frame
from doakit.files.responses import array_from_document, response_document
from doakit.files.settings import Settings, check_settings
from doakit.frame import Frame
from doakit.hw.wire import Damaged, complex_samples

_MARK = b"DOAKITIQ"
_PREFIX = struct.Struct("<8sI")
_MAX_HEADER = 2**26  # a response measured over the sphere takes megabytes

_response = lru_cache(maxsize=4)(response_document)


class _Header(Settings):
    channels: Annotated[int, Field(ge=1, le=MAX_ELEMENTS)]
    samples: Annotated[int, Field(ge=1)]
    start: Annotated[int, Field(ge=0, lt=2**63)] | None = None
    sample_rate: Annotated[float, Field(gt=0)] | None = None
    frequency: Annotated[float, Field(gt=0)] | None = None
    positions: list[tuple[float, float, float]] | None = None
    response: dict[str, Any] | None = None


def encode_frame(frame: Frame) -> bytes:
    """A frame as one ZeroMQ message that describes itself: channels, position, rate, frequency and geometry."""
    frame = as_frame(frame)
    header = {
        "format": 1,
        "channels": frame.channels,
        "samples": frame.length,
        "start": int(frame.start),
        "sample_rate": frame.sample_rate,
        "frequency": frame.frequency,
        "positions": None if frame.array is None else frame.array.positions.tolist(),
    }
    if frame.array is not None and (response := _response(frame.array)):
        header["response"] = response
    text = json.dumps(header).encode()
    text += b" " * (-(_PREFIX.size + len(text)) % 8)  # the samples can then be used where they lie
    return b"".join([_PREFIX.pack(_MARK, len(text)), text, np.ascontiguousarray(frame.samples.T, "<c8").data])


def recognises(body: memoryview) -> bool:
    return body[: len(_MARK)] == _MARK


class NativeStream:
    def __init__(self) -> None:
        self._position = 0
        self._geometry: tuple[object, ...] | None = None
        self._array: Array | None = None

    def feed(self, body: memoryview) -> list[Frame]:
        length = _PREFIX.unpack_from(body)[1] if len(body) >= _PREFIX.size and recognises(body) else None
        if length is None or length > min(_MAX_HEADER, len(body) - _PREFIX.size):
            raise Damaged(f"A message of {len(body):,} bytes is truncated or lacks doakit's header.")
        try:
            document = dict(json.loads(bytes(body[_PREFIX.size : _PREFIX.size + length])))
            header = check_settings(document, _Header, "header")
            if (geometry := (header.positions, header.frequency, header.response)) != self._geometry:
                self._array = None if header.positions is None else array_from_document(document)
                self._geometry = geometry
        except (InputError, ValueError, TypeError, RecursionError) as error:
            raise Damaged(f"A message has an unusable header ({str(error).rstrip('.'):.200}).") from None
        payload, announced = body[_PREFIX.size + length :], 8 * header.channels * header.samples
        if len(payload) != announced:
            fault = "truncated" if len(payload) < announced else "oversized"
            raise Damaged(
                f"A message is {fault}: it has {len(payload):,} bytes of samples and announces {announced:,}."
            )
        start = self._position if header.start is None else header.start
        self._position = start + header.samples
        samples = complex_samples(payload).reshape(header.samples, header.channels).T
        return [Frame(samples, header.sample_rate, header.frequency, self._array, start)]

    def skip(self) -> None:
        self._position += 1

    def flush(self) -> list[Frame]:
        return []
