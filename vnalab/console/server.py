"""Serving the console until it is terminated."""

import secrets
import socket
import threading
import webbrowser
from collections.abc import Callable

import uvicorn

from vnalab.console.desk import Desk
from vnalab.console.routes import build_app
from vnalab.errors import InputError
from vnalab.files.reading import reason
from vnalab.simulators.bench import SimulatedBench
from vnalab.simulators.physics import Mishap


def serve(desk: Desk, port: int, open_browser: bool, announce: Callable[[str], None]) -> None:
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise InputError(
            f"Port {port} cannot be served ({reason(error)}). Choose another, or --port 0."
        ) from None
    port, token = listener.getsockname()[1], secrets.token_urlsafe(24)
    # The access log would show the token.
    server = uvicorn.Server(
        uvicorn.Config(build_app(desk, port, token), log_level="error", access_log=False, lifespan="off")
    )
    threading.Thread(target=server.run, args=([listener],), daemon=True).start()
    announce(address := f"http://127.0.0.1:{port}/?token={token}")
    if open_browser:
        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
    try:
        desk.session.work()
    finally:
        server.should_exit = True
        desk.session.update()  # Releases the pages that are waiting for a change.


def hands_on(bench: SimulatedBench) -> Callable[[str, bool], None]:
    def place(name: str, poorly: bool) -> None:
        if poorly:
            bench.physics.mishaps[name] = Mishap(1, lifted=True)
        bench.place(name)

    return place
