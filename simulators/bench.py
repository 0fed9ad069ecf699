"""A whole simulated bench, served on the loopback address."""

from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Self

from vnalab.errors import InputError
from vnalab.files import PathLike, read_bytes, write_atomically
from vnalab.simulators import templates
from vnalab.simulators.grbl import GrblController
from vnalab.simulators.physics import PhysicalBench
from vnalab.simulators.pna import SimulatedPna
from vnalab.simulators.servers import HOST, TcpServer, serve_raw_socket, serve_serial


class SimulatedBench:
    """Serves until it is closed, and writes `kit.toml` and, last, `bench.toml` into `folder`."""

    def __init__(
        self,
        folder: PathLike,
        *,
        seed: int = 0,
        noise: bool = True,
        coupling: float = 0.0,
        realtime: bool = False,
    ) -> None:
        self.kit_file, self.bench_file = Path(folder, "kit.toml"), Path(folder, "bench.toml")
        for path, signs in ((self.kit_file, [templates.MARK]), (self.bench_file, [templates.MARK, HOST])):
            if path.exists() and not all(sign.encode() in read_bytes(path) for sign in signs):
                raise InputError(
                    f"{path} is not the simulator's, and would be overwritten. Choose another folder."
                )
        self.physics = PhysicalBench(seed, noise, coupling)
        with ExitStack() as stack:
            self.analyzer = SimulatedPna(self.physics, realtime)
            stack.callback(self.analyzer.abort)
            self.prober = GrblController(self.physics, realtime)
            stack.callback(self.prober.close)
            self.analyzer_server = TcpServer(partial(serve_raw_socket, self.analyzer))
            stack.callback(self.analyzer_server.close)
            self.prober_server = TcpServer(partial(serve_serial, self.prober))
            stack.callback(self.prober_server.close)
            self.resource = f"TCPIP0::{HOST}::{self.analyzer_server.port}::SOCKET"
            self.prober_address = f"socket://{HOST}:{self.prober_server.port}"
            prober = templates.grbl_section(self.prober_address)
            write_atomically(self.kit_file, templates.kit_file(self.physics.structures))
            write_atomically(
                self.bench_file, templates.bench_file(self.resource, prober, templates.stepper_sites())
            )
            self._cleanup = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._cleanup.close()
