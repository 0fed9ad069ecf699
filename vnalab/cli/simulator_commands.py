"""Commands that start the simulated bench."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from typer import Option

from vnalab.cli.display import exit_by_verdict, say
from vnalab.cli.options import METHOD_HELP, Noise, OutFolder, Seed


def demo(
    out: OutFolder = Path("vnalab-demo"),
    method: Annotated[str, Option(help=METHOD_HELP)] = "srm-half",
    noise: Noise = True,
    seed: Seed = 0,
) -> None:
    """Calibrate a simulated bench, measure devices, and compare them with the truth."""
    from vnalab.cli.demo import run_demo

    exit_by_verdict(run_demo(out, method, noise, seed))


def sim(
    out: OutFolder,
    realtime: Annotated[
        bool, Option("--realtime", help="Let moves and sweeps take their real time.")
    ] = False,
    coupling: Annotated[
        str, Option(help="Capacitance between the probe tips at 150 um, such as '1 fF'.")
    ] = "0",
    noise: Noise = True,
    seed: Seed = 0,
) -> None:
    """Serve a simulated bench on 127.0.0.1 until terminated, and write its kit and bench files."""
    from vnalab.bench.interrupts import termination_as_interrupt
    from vnalab.quantities import FARAD, parse_option
    from vnalab.simulators.bench import SimulatedBench

    farads = parse_option("--coupling", coupling, FARAD)
    with (
        termination_as_interrupt(),
        SimulatedBench(out, seed=seed, noise=noise, coupling=farads, realtime=realtime) as bench,
    ):
        physics = bench.physics
        with suppress(KeyboardInterrupt):
            physics.on_damage = lambda message: say(f"PROBE DAMAGE: {message}", "bold red")
            say(f"Analyzer: {bench.resource}\nProber: {bench.prober_address}")
            say(f"Wrote {bench.kit_file} and {bench.bench_file}. Ctrl-C stops the bench.")
            while True:
                time.sleep(1)
        say(f"Stopped after {physics.touchdowns} touchdowns. Probe damage: {len(physics.damage) or 'none'}.")


COMMANDS = (demo, sim)
