"""Who may use the console.

A page from elsewhere can make the user's browser call this server. It cannot read the token, nor hide its Origin. It
can point a DNS name of its own at this host, and that name then shows in Host.
"""

import secrets
import socket
from collections.abc import Mapping
from ipaddress import ip_address
from urllib.parse import urlsplit


class Access:
    """`host` is the name or address that the server listens on."""

    def __init__(self, host: str) -> None:
        self.token = secrets.token_urlsafe(16)
        own = socket.gethostname().lower()
        self._names = {"localhost", host.lower(), own, f"{own.partition('.')[0]}.local"}

    def refusal(self, headers: Mapping[str, str], needs_token: bool) -> str | None:
        """Why a request with these headers is refused, or None."""
        host = headers.get("host", "")
        if not self._is_ours(host):
            return "This is not a name of the host that runs doakit. Open the page by the host's IP address."
        if headers.get("origin", f"http://{host}") != f"http://{host}":
            return "The request comes from another site's page."
        offered = headers.get("authorization", "").removeprefix("Bearer ")
        if needs_token and not secrets.compare_digest(offered.encode(), self.token.encode()):
            return "Control and audio need the token. Open the link that `doakit stream` printed."
        return None

    def _is_ours(self, host: str) -> bool:
        try:
            name = urlsplit(f"//{host}").hostname or ""
            return name in self._names or bool(ip_address(name))
        except ValueError:
            return False
