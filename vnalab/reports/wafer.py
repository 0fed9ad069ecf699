"""What there is to show of a wafer map."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from vnalab.files.quantities import show
from vnalab.reports import blocks
from vnalab.reports.blocks import Block
from vnalab.runs.map_results import Bins
from vnalab.runs.map_run import MapRun, Result
from vnalab.wafers.figures import FIRST_FAIL_BIN, NO_CONTACT_BIN, PASS_BIN
from vnalab.wafers.layout import Layout
from vnalab.wafers.plan import WaferTables

_DISPLAY_UNITS = {"F": (1e15, "fF"), "Hz": (1e-9, "GHz")}
_MOST_QUANTITIES = 24


def quantities(tables: WaferTables, layout: Layout) -> list[dict[str, Any]]:
    """Each figure on each subsite that has it, with the unit that it is shown in."""
    found = []
    for name, figure in tables.figures.items():
        subsites = (
            [figure.subsite]
            if figure.subsite
            else [key for key in layout.subsites if key not in tables.dummies]
        )
        scale, unit = _DISPLAY_UNITS.get(figure.unit, (1.0, figure.unit))
        for subsite in subsites:
            title = f"{name} ({subsite})" if len(subsites) > 1 else name
            limits = [None if limit is None else limit * scale for limit in (figure.min, figure.max)]
            found.append(
                {
                    "title": title,
                    "figure": name,
                    "subsite": list(layout.subsites).index(subsite),
                    "scale": scale,
                    "unit": unit,
                    "limits": limits,
                }
            )
    return found[:_MOST_QUANTITIES]


def geometry(tables: WaferTables, layout: Layout) -> dict[str, Any]:
    """For static/wafer.js: every die's place in the picture, and the chosen ones in the order of the route."""
    places, pitch = layout.grid_places()
    return {
        "cells": layout.cells.tolist(),
        "places": places.tolist(),
        "route": layout.route.tolist(),
        "aspect": pitch[1] / pitch[0],
        "notch": layout.notch,
        "origin": list(layout.origin_die),
        "subsites": list(layout.subsites),
        "quantities": quantities(tables, layout),
        "bins": bin_names(tables),
    }


def bin_names(tables: WaferTables) -> dict[int, str]:
    failing = {
        figure.bin or number: f"fails {name}"
        for number, (name, figure) in enumerate(tables.figures.items(), FIRST_FAIL_BIN)
    }
    return {PASS_BIN: "pass", **failing, NO_CONTACT_BIN: "no contact"}


def result_row(result: Result) -> list[Any]:
    return [
        result.target,
        result.bin,
        {name: value for name, value in result.figures.items() if np.isfinite(value)},
    ]


def _damage_blocks(run: MapRun) -> list[Block]:
    if not (damaged := run.damaged()):
        return []
    words = (
        f"{len(damaged)} stored sweep(s) are damaged, first that of {run.describe(damaged[0])}. Their figures are "
        f"shown as they were measured. Measure them again with: vnalab resume {run.folder}"
    )
    return [blocks.status("warn", words)]


def map_blocks(run: MapRun) -> list[Block]:
    tables, layout, facts, results = run.wafer.tables, run.layout, run.facts, list(run.results())
    bins, shape, rows = Bins(layout, results), geometry(tables, layout), list(map(result_row, results))
    tally, counts = (
        bins.tally(facts["touchdowns"]),
        Counter(bins.of_die(die) for die in range(len(layout.route))),
    )
    drifted = sum(result.drifted for result in results)
    found = [
        blocks.status(
            "pass" if "finished" in facts else "warn",
            f"{'Finished' if 'finished' in facts else 'Not finished'}: {tally}, {tally.touchdowns} touchdowns.",
        ),
        *_damage_blocks(run),
        *(
            [
                blocks.status(
                    "warn", f"{drifted} devices were measured while the calibration drifted past its limit."
                )
            ]
            * bool(drifted)
        ),
        blocks.table(
            ((code, shape["bins"].get(code, ""), count) for code, count in sorted(counts.items()) if code),
            ("Bin", "Meaning", "Dies"),
        ),
        blocks.heading("Wafer maps"),
        {"type": "wafers", "geometry": shape, "results": rows},
    ]
    if shape["quantities"]:
        found += [
            blocks.heading("Distributions"),
            *_distributions(tables, shape["quantities"], results, len(layout.subsites)),
        ]
    if facts["drift"]:
        checks = [
            (
                item["time"],
                item["calibration"],
                f"{item['deviation']:.3g}",
                "within" if item["good"] else "PAST the limit",
            )
            for item in facts["drift"]
        ]
        found += [
            blocks.heading("Drift checks"),
            blocks.table(checks, ("Time", "Calibration", "Largest |ΔS|", "Result")),
        ]
    return found


def _distributions(
    tables: WaferTables, shown: Sequence[dict[str, Any]], results: Sequence[Result], subsites: int
) -> list[Block]:
    charts, rows = [], []
    for item in shown:
        own = (
            result.figures.get(item["figure"], np.nan)
            for result in results
            if result.target % subsites == item["subsite"]
        )
        if values := [value for value in own if np.isfinite(value)]:
            limits = [
                {
                    "type": "line",
                    "x0": x,
                    "x1": x,
                    "y0": 0,
                    "y1": 1,
                    "yref": "paper",
                    "line": {"dash": "dash"},
                }
                for x in item["limits"]
                if x is not None
            ]
            data = [
                {
                    "type": "histogram",
                    "x": blocks.numbers(np.array(values) * item["scale"]),
                    "nbinsx": 40,
                    "name": blocks.label(item["title"]),
                }
            ]
            axes = {"xaxis": {"title": {"text": item["unit"]}}, "yaxis": {"title": {"text": "devices"}}}
            charts.append(blocks.chart(item["title"], data, axes | {"shapes": limits, "showlegend": False}))
            unit = tables.figures[item["figure"]].unit
            spread = (
                f"{value:.3f} {unit}" if item["scale"] == 1 else show(value, unit)
                for value in np.quantile(values, [0, 0.25, 0.5, 0.75, 1])
            )
            rows.append((item["title"], len(values), *spread))
    return [*charts, blocks.table(rows, ("Figure", "Devices", "Lowest", "25 %", "Median", "75 %", "Highest"))]
