"""TOML as people type it, made into TOML that a strict parser takes. Every line keeps its number."""

import re

from vnalab.errors import InputError
from vnalab.files.quantities import THOUSANDS_OR_DECIMAL
from vnalab.files.reading import MAX_DEPTH, check_size, decode

MAX_TOML_BYTES = 16 << 20
TOO_DEEP = f"is nested more than {MAX_DEPTH} deep. Check that it is the right file."

# An unclosed string runs to the end, so that no input is scanned twice.
_COMMENT_OR_STRING = re.compile(
    r"""(\#.*
    |\"{3}(?:[^"\\]|\\[\s\S]?|"(?!""))*+"{0,5}
    |'{3}(?:[^']|'(?!''))*+'{0,5}
    |"(?:[^"\\\n]|\\.?)*+"?
    |'[^'\n]*'?
    |[“„][^“”"\n]*[“”"]?)""",
    re.VERBOSE,
)
_PATH = re.compile(r'"[^"]*\.[A-Za-z]\w{0,4}"')
_DELIBERATE_ESCAPE = re.compile(r"\\(?:\\|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})")
_DECIMAL_COMMA = re.compile(r"(=[ \t]*)([+-]?[0-9]+,[0-9]+)(?=(?:[eE][+-]?[0-9]+)?[ \t]*(?:[,}\n]|\Z))")
_BOOLEAN = re.compile(r"(?i)=[ \t]*(?:true|false)\b")


def toml_text(content: bytes) -> str:
    check_size(len(content), MAX_TOML_BYTES)
    pieces = _COMMENT_OR_STRING.split(decode(content).rstrip("\x1a\0"))
    # tomllib's time and memory grow with the square of a dotted key's length.
    if any(key.count(".") > MAX_DEPTH for key in re.split(r"[\n=,]", "".join(pieces[::2]))):
        raise InputError(TOO_DEEP)
    return "".join(_string(piece) if index % 2 else _code(piece) for index, piece in enumerate(pieces))


def _string(text: str) -> str:
    if text[0] in "“„" and len(text) > 1 and text[-1] in '“”"':
        text = f'"{text[1:-1]}"'
    # In "raw\thru.s2p", nobody means a tab.
    if "\\" in text and _PATH.fullmatch(text) and "\\" in _DELIBERATE_ESCAPE.sub("", text):
        return text.replace("\\", "\\\\")
    return text


def _code(text: str) -> str:
    def with_point(match: re.Match[str]) -> str:
        return match[0] if THOUSANDS_OR_DECIMAL.fullmatch(match[2]) else match[0].replace(",", ".")

    text = _BOOLEAN.sub(lambda match: match[0].lower(), re.sub(r"[^\S\n\t]", " ", text))
    return _DECIMAL_COMMA.sub(with_point, text)
