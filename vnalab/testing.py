"""The pytest plug-in: a simulated bench for users' own headless tests. See docs/simulator.md."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from vnalab.simulators.bench import SimulatedBench


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "vnalab_bench(**options): how the vnalab_bench fixture is built")


@pytest.fixture
def vnalab_bench(
    request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory
) -> Iterator["SimulatedBench"]:
    """A running simulated bench. The test fails if it would have damaged a probe, a device or a receiver."""
    from vnalab.simulators.bench import SimulatedBench

    marker = request.node.get_closest_marker("vnalab_bench")
    with SimulatedBench(tmp_path_factory.mktemp("vnalab"), **(marker.kwargs if marker else {})) as bench:
        yield bench
    if bench.damage:
        pytest.fail(f"Damage: {'; '.join(bench.damage)}")
