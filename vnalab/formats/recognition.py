"""Which format a file has. Names are a poor guide: tools and people end them as they like."""

import re
from typing import Literal

from vnalab.errors import InputError

Format = Literal["Touchstone", "CITIfile", "MDIF", "MDM", "CSV"]

_HEAD = 1 << 16
_ENDINGS: dict[Format, str] = {
    "Touchstone": r"[ghsyz]\d+p|ts",
    "CITIfile": "cti|citi",
    "MDIF": "mdf|mdif",
    "MDM": "mdm",
    "CSV": "csv",
}
_OPENINGS: dict[Format, str] = {
    "CITIfile": r"citifile\b",
    "MDM": r"begin_header\b",
    "CSV": r"begin ch\d+_data|\"?freq(uency)? ?[(\[][kmg]?hz[)\]]\"?[,;\t]",
    "MDIF": r"var[ \t][^=\n]*=|begin[ \t]+[^\s\]]",
}
# By how a file begins, or else by its ending.
_SIGNATURES = {
    rb"PK\x03\x04": "a zip archive, such as an Excel workbook or a .vcal file",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook, or another Windows document",
    rb"\x1f\x8b": "a gzip archive",
    rb"MATLAB \d": "a MATLAB file",
    rb"\x89HDF": "an HDF5 file",
    rb"\x80[\x02-\x05]": "a Python pickle, such as scikit-rf's .ntwk",
    rb"PAR1": "a Parquet table",
    rb"%PDF": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff": "a picture",
    rb"SDATCV": "METAS VNA Tools' covariance text",
    rb"(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html)": "XML or HTML",
}
_OTHER_ENDINGS = {
    "csa|cst|sta|cal|pcs": "a Keysight analyzer's state or cal set",
    "zvx|znx|znxml": "an R&S analyzer's set-up",
    "sdatb|sdatx|vdatb|calb": "METAS VNA Tools' own format",
    "ds": "an ADS dataset",
    "mdl": "an IC-CAP model",
    "prn": "an analyzer's print file",
    "dat": "a data file of an unknown kind",
    "chx": "an Anritsu analyzer's set-up",
}
_SAVE_AS = "Save the data as Touchstone, CITIfile, MDIF, MDM, or a PNA's or R&S analyzer's CSV."


def format_of_name(name: str) -> Format | None:
    # Notepad adds .txt.
    return next(
        (kind for kind, ending in _ENDINGS.items() if re.search(rf"(?i)\.({ending})(\.txt)?$", name)), None
    )


def format_of_content(content: bytes, text: str, name: str) -> Format:
    for signature, words in _SIGNATURES.items():
        if re.match(signature, content[:200]):
            binary = "a binary file: " if "\0" in text[:_HEAD] else ""
            raise InputError(f"is {binary}{words}, which vnalab does not read. {_SAVE_AS}")
    named, head = format_of_name(name), text[:_HEAD]
    option_line = re.search(r"(?im)^[ \t\"]*(#.*\b([kmg]?hz|ri|ma|db)\b|#[ \t]*$|\[version\])", head)
    for kind, opening in _OPENINGS.items():
        # What stands above a Touchstone file's options is a title, and what stands below them a heading.
        if named == "Touchstone" and option_line and kind == "CSV":
            continue
        if option_line and kind == "MDIF" and not re.search(r"(?m)^[ \t]*%", head):
            continue
        before = option_line.start() + 200 if option_line and named == "Touchstone" else _HEAD
        if re.search(rf"(?im)^[ \t]*(?:{opening})", head[:before]):
            return kind
    if named == "Touchstone" or (option_line and (named in (None, "CSV") or "[" in option_line[0])):
        return "Touchstone"
    for ending, words in _OTHER_ENDINGS.items():
        if re.search(rf"(?i)\.({ending})$", name):
            raise InputError(f"is {words}, which vnalab does not read. {_SAVE_AS}")
    if named is None and text.strip():
        raise InputError(f"is in no format that vnalab reads. {_SAVE_AS}")
    return named or "Touchstone"
