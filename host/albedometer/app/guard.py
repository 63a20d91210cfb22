"""Keeping other web sites, and other users of this computer, out of the app."""

import hmac
import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field

from flask import Request, Response

HOST = "127.0.0.1"
_COOKIE = "albedometer"
_HEADERS = {
    "X-Frame-Options": "DENY",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
}
# Plotly and Dash set styles from their scripts, and Plotly draws heat maps as data: images.
_POLICY = (
    "default-src 'self'; script-src 'self' {scripts}; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; frame-ancestors 'none'; base-uri 'none'; form-action 'none'; "
    "object-src 'none'"
)


@dataclass(frozen=True)
class Guard:
    port: int
    key: str = field(default_factory=lambda: secrets.token_urlsafe(32))
    root: str = field(default_factory=lambda: f"/{secrets.token_hex(8)}/")
    """The cookie's path. It is random because browsers send a cookie to every port of a host."""

    @property
    def address(self) -> str:
        return f"http://{HOST}:{self.port}/?key={self.key}"

    def check(self, request: Request) -> Response | None:
        """The response that refuses or redirects the request, or None to let it through."""
        host, origin = request.headers.get("Host"), request.headers.get("Origin")
        # Any other host name could be a web site's, pointed at this computer (DNS rebinding).
        if host not in (f"{HOST}:{self.port}", f"localhost:{self.port}"):
            return _refusal("The app answers only at its own address.")
        is_read = request.method in ("GET", "HEAD")
        if origin != f"http://{host}" and not (is_read and origin is None):
            return _refusal("Other sites may not use the app.")
        if request.path == "/" and self._is_key(request.args.get("key")):
            redirect = Response(status=303, headers={"Location": self.root})
            redirect.set_cookie(_COOKIE, self.key, path=self.root, httponly=True, samesite="Strict")
            return redirect
        # A SameSite cookie is not enough, as it counts another port as the same site.
        if request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin"):
            return _refusal("Other sites may not use the app. Paste its address into the browser.")
        if not self._is_key(request.cookies.get(_COOKIE)):
            return _refusal("Open the whole address that `albedometer app` printed, with its key.")
        return None

    def _is_key(self, candidate: str | None) -> bool:
        return hmac.compare_digest((candidate or "").encode(errors="replace"), self.key.encode())


def with_security_headers(response: Response, script_hashes: Sequence[str]) -> Response:
    """The page may load only its own files, and no other page may frame or embed it."""
    response.headers.update(_HEADERS)
    response.headers["Content-Security-Policy"] = _POLICY.format(scripts=" ".join(script_hashes))
    response.headers.setdefault("Cache-Control", "no-store")
    return response


def _refusal(reason: str) -> Response:
    return Response(reason, 403, mimetype="text/plain")
