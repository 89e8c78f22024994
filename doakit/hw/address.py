"""Addresses of radios and servers."""

import re
from dataclasses import dataclass

from doakit.errors import DeviceError, InputError

FORMS = "tcp://HOST:PORT for ZeroMQ, ip:HOST or usb:1.2.5 for libiio, kraken://HOST or kraken2://HOST"

_LIBIIO_SCHEMES = ("ip", "usb", "serial", "local")
_KINDS = {"tcp": "zeromq", "kraken": "kraken", "kraken2": "kraken2"} | dict.fromkeys(_LIBIIO_SCHEMES, "iio")
_DEFAULT_PORTS = {"ip": 30431, "kraken": 5000, "kraken2": 8091}
_HOST_AND_PORT = re.compile(r"(?P<host>[\w.*-]+|\[[\da-fA-F:.]+\])(?::(?P<port>\d{1,5}))?/?", re.ASCII)


@dataclass(frozen=True)
class Address:
    """`port` is None for a libiio URI that is not on the network, and `host` then holds the rest of the URI."""

    scheme: str
    host: str
    port: int | None

    @property
    def kind(self) -> str:
        return _KINDS[self.scheme]

    def __str__(self) -> str:
        if self.port is None:
            return f"{self.scheme}:{self.host}"
        host = f"[{self.host}]" if ":" in self.host else self.host
        if self.scheme == "ip":  # libiio before 0.24 takes no port
            return f"ip:{self.host}" if self.port == _DEFAULT_PORTS["ip"] else f"ip:{host}:{self.port}"
        return f"{self.scheme}://{host}:{self.port}"


def is_address(text: str) -> bool:
    return "://" in text or (":" in text and text.partition(":")[0].lower() in _KINDS)


def parse_address(text: str) -> Address:
    scheme, _, rest = text.strip().partition(":")
    scheme, rest = scheme.lower(), rest.removeprefix("//")
    if scheme not in _KINDS:
        raise InputError(f"Cannot use the address {text!r}. Give {FORMS}.")
    if scheme == "local" or (rest and scheme in ("usb", "serial")):
        return Address(scheme, rest, None)
    if not rest:  # libiio would search the network and take whichever radio answers
        raise InputError(f"The address {text!r} names no device. Give {FORMS}.")
    return Address(scheme, *parse_host(rest, _DEFAULT_PORTS.get(scheme)))


def parse_host(text: str, default_port: int | None = None) -> tuple[str, int]:
    """HOST:PORT as its two parts."""
    match = _HOST_AND_PORT.fullmatch(text)
    port = int(match["port"]) if match and match["port"] else default_port
    if match is None or port is None or port > 65535:
        raise InputError(f"Cannot read {text!r} as HOST:PORT. Write it as 127.0.0.1:5555, with a port up to 65535.")
    return match["host"].strip("[]"), port


def cannot_listen(host: str, port: int, reason: object) -> DeviceError:
    return DeviceError(f"Cannot listen on {host}:{port}: {reason}. Choose another port, or an address of this host.")
