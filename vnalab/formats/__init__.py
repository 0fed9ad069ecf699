"""Other tools' network files: one module for each format, behind `read` and `write`."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

import skrf

from vnalab.errors import InputError, located
from vnalab.files.reading import decode, read_bytes
from vnalab.files.saving import write_atomically
from vnalab.formats import analyzer_csv, citi, mdif, mdm, touchstone
from vnalab.formats.datasets import Dataset, with_traces_marked
from vnalab.formats.recognition import Format, format_of_content, format_of_name
from vnalab.formats.sweeps import dataset_of, only_network

_READERS: dict[Format, Callable[[str], Dataset]] = {
    "CITIfile": citi.parse,
    "MDIF": mdif.parse,
    "MDM": mdm.parse,
    "CSV": analyzer_csv.parse,
}
_WRITERS: dict[Format, Callable[[Dataset], bytes]] = {
    "CITIfile": citi.text,
    "MDIF": mdif.text,
    "MDM": mdm.text,
}


def read(path: Path, content: bytes | None = None) -> Dataset:
    """The file's numbers as they stand: nothing is renormalised. Its content says which format it has."""
    content = read_bytes(path) if content is None else content
    with located(path):
        text = decode(content)
        kind = format_of_content(content, text, path.name)
        return (
            touchstone.parse(text, path.name) if kind == "Touchstone" else _with_waves(_READERS[kind](text))
        )


def _with_waves(dataset: Dataset) -> Dataset:
    """Only a comment can say which waves are meant where an impedance is complex."""
    for comment in dataset.comments:
        if found := touchstone.WAVES.fullmatch(comment):
            others = tuple(other for other in dataset.comments if other != comment)
            return replace(dataset, comments=others, waves=found[1])
    return dataset


def read_network(path: Path, content: bytes | None = None) -> skrf.Network:
    """The S-parameters of a file that holds one sweep of them."""
    dataset = read(path, content)
    with located(path):
        return only_network(dataset, path.stem)


def as_bytes(path: Path, data: Dataset | skrf.Network, comments: Iterable[str] = ()) -> bytes:
    """In the format that the name's ending stands for. Touchstone holds one sweep."""
    dataset = data if isinstance(data, Dataset) else dataset_of(data)
    dataset = replace(dataset, comments=(*dataset.comments, *comments))
    with located(path):
        kind = format_of_name(path.name)
        if kind == "Touchstone":
            return touchstone.text(dataset, path.name)
        if kind not in _WRITERS:
            raise InputError(
                "its ending names no format that vnalab writes. Use .s2p and so on, .ts, .cti, .mdf or .mdm."
            )
        if dataset.waves != "power":
            dataset = replace(dataset, comments=(touchstone.waves_comment(dataset), *dataset.comments))
        return _WRITERS[kind](replace(dataset, blocks=list(map(with_traces_marked, dataset.blocks))))


def write(path: Path, data: Dataset | skrf.Network, comments: Iterable[str] = ()) -> None:
    write_atomically(path, as_bytes(path, data, comments))
