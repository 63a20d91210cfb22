"""Serving the page on loopback, with its uploads and downloads."""

import os
import socket
import tempfile
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from flask import Flask, Response, abort, request, send_file
from threadpoolctl import threadpool_limits
from werkzeug.serving import WSGIRequestHandler, make_server

from albedometer.app.guard import HOST, Guard, with_security_headers
from albedometer.app.messages import warnings_routed
from albedometer.app.page import build_page
from albedometer.app.workspace import Workspace
from albedometer.core.errors import AlbedometerError

_WAKE_S = 0.2
"""Windows notices Ctrl-C only between waits."""


@dataclass(frozen=True)
class RunningApp:
    address: str
    workspace: Workspace
    thread: threading.Thread

    def wait(self) -> None:
        while self.thread.is_alive():
            self.thread.join(_WAKE_S)


class _QuietHandler(WSGIRequestHandler):
    def log_request(self, code: int | str = "-", size: int | str = "-") -> None:
        """Log nothing. A line per request would bury the address and repeat its key."""


@contextmanager
def running(port: int) -> Iterator[RunningApp]:
    """Serve until the block ends, and then remove every temporary file."""
    with (
        _listening(port) as listener,
        tempfile.TemporaryDirectory(prefix="albedometer-", ignore_cleanup_errors=True) as folder,
        closing(Workspace(Path(folder))) as workspace,
        warnings_routed(),
        threadpool_limits(1),
    ):
        guard = Guard(listener.getsockname()[1])
        site = _site(guard, workspace)
        server = make_server(
            HOST,
            guard.port,
            site,
            threaded=True,
            request_handler=_QuietHandler,
            fd=listener.fileno(),
        )
        thread = threading.Thread(target=server.serve_forever, args=[_WAKE_S], daemon=True)
        thread.start()
        try:
            yield RunningApp(guard.address, workspace, thread)
        finally:
            server.shutdown()


def _listening(port: int) -> socket.socket:
    try:
        return socket.create_server((HOST, port))
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise AlbedometerError(f"cannot use port {port} ({cause}); leave --port out") from error


def _site(guard: Guard, workspace: Workspace) -> Flask:
    site = Flask(__name__, static_folder=None)
    site.config["MAX_FORM_PARTS"] = None  # A year of logs is thousands of files.
    site.before_request(lambda: guard.check(request))
    scripts = build_page(site, guard.root, workspace).csp_hashes()
    site.after_request(lambda response: with_security_headers(response, scripts))

    @site.post(f"{guard.root}upload/<picker>")
    def upload(picker: str) -> Response:
        try:
            files = [(part.filename or "", part.stream) for part in request.files.getlist("file")]
            answer, status = workspace.receive(picker, files or abort(400)), 200
        except OSError as error:
            answer, status = f"The file could not be copied: {error.strerror}.", 507
        return Response(answer, status, mimetype="text/plain")

    @site.get(f"{guard.root}download/<key>")
    def download(key: str) -> Response:
        path = workspace.offered(key) or abort(404)
        return send_file(path, "application/octet-stream", as_attachment=True)

    return site
