"""A network file in another format."""

import glob
from collections.abc import Container, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from vnalab import formats
from vnalab.errors import located
from vnalab.files.authorship import CONVERTED, require_ours
from vnalab.files.names import unique_stem
from vnalab.files.reading import PathLike
from vnalab.files.saving import write_together
from vnalab.formats.datasets import FREQUENCY, LEFT_OUT, Block, Dataset
from vnalab.formats.recognition import format_of_name
from vnalab.formats.sweeps import network_of, over_frequency, parameters_in, swept_variables
from vnalab.sequencer.events import Listener, Notice, ignore


def convert(source: PathLike, out: PathLike, *, on_event: Listener | None = None) -> list[Path]:
    """Write a file in the format that the ending of `out` names. Touchstone takes one file for each sweep."""
    source, out = Path(source), Path(out)
    dataset, kind = formats.read(source), format_of_name(out.name)
    dataset = replace(dataset, comments=(f"Converted by vnalab from {source.name}", *dataset.comments))
    with located(source):
        if kind == "Touchstone":
            parts = dict(_one_for_each_sweep(over_frequency(dataset), out))
        elif kind != "MDM" and FREQUENCY in dataset.blocks[0].variables:
            parts = {out: over_frequency(dataset)}
        else:
            parts = {out: dataset}
    for path in parts:
        require_ours(path, CONVERTED, [source])
    write_together([(path, formats.as_bytes(path, part)) for path, part in parts.items()], durable=False)
    for comment in next(iter(parts.values())).comments:
        if comment.startswith(LEFT_OUT):
            (on_event or ignore)(Notice(f"{comment}."))
    if len(parts) > 1 and (earlier := _earlier_sweeps(out, parts)):
        words = (
            f"{len(earlier)} file(s) of an earlier conversion lie among the new ones, such as {earlier[0]}."
        )
        (on_event or ignore)(Notice(words))
    return list(parts)


def _stem_and_ending(out: Path) -> tuple[str, str]:
    stem = Path(out.stem).stem if out.suffix.lower() == ".txt" else out.stem
    return stem, out.name.removeprefix(stem)


def _earlier_sweeps(out: Path, written: Container[Path]) -> list[Path]:
    stem, ending = map(glob.escape, _stem_and_ending(out))
    alike = sorted(out.parent.glob(f"{stem}_*{ending}"))
    return [path for path in alike if path not in written and CONVERTED.describes(path)]


def _one_for_each_sweep(dataset: Dataset, out: Path) -> Iterator[tuple[Path, Dataset]]:
    """Each is named after its swept variables, and has all variables in its comments."""
    swept = [name for name in swept_variables(dataset) if "SYNC" not in dataset.declared.get(name, ())]
    taken: set[str] = set()
    stem, ending = _stem_and_ending(out)
    for block in dataset.blocks:
        network_of(dataset, block)  # A fault of the data is reported against the file that has it.
        place = "_".join(f"{name}_{_in_a_name(block.variables.get(name, ''))}" for name in swept)
        name = f"{stem}_{unique_stem(place or 'sweep', taken)}{ending}"
        part = replace(dataset, blocks=[block], comments=(*dataset.comments, *_what_else(dataset, block)))
        yield out.with_name(name) if len(dataset.blocks) > 1 else out, part


def _in_a_name(value: float | str) -> str:
    """0.68 becomes 0p68, as a second point would pass for the ending."""
    return value if isinstance(value, str) else f"{value:.10g}".replace(".", "p").replace("+", "")


def _what_else(dataset: Dataset, block: Block) -> list[str]:
    others = {name: values for name, values in block.columns.items() if name != parameters_in(dataset, block)}
    steady = {
        name: float(values[0])
        for name, values in others.items()
        if not np.iscomplexobj(values) and (values == values[0]).all()
    }
    comments = [
        f"VAR {name} = {value}" for name, value in {**block.variables, **steady, **dataset.values}.items()
    ]
    if left_out := [name for name in others if name not in steady]:
        comments.append(f"{LEFT_OUT}, as Touchstone cannot hold them: {', '.join(left_out)}")
    return comments
