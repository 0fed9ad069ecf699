"""What a Touchstone file says about its numbers: its name, its option line and its keywords."""

import cmath
import re
from dataclasses import dataclass

from vnalab.errors import InputError, did_you_mean
from vnalab.rf.waves import MAX_PORTS

_OPTIONS = {
    **dict.fromkeys(("hz", "khz", "mhz", "ghz"), "unit"),
    **dict.fromkeys("syzgh", "parameter"),
    **dict.fromkeys(("ri", "ma", "db"), "format"),
}
_EXAMPLE = "# GHz S RI R 50"
KEYWORDS = (
    "version",
    "number of ports",
    "two-port data order",
    "number of frequencies",
    "number of noise frequencies",
    "reference",
    "matrix format",
    "mixed-mode order",
    "begin information",
    "end information",
    "network data",
    "noise data",
    "end",
)


@dataclass(frozen=True)
class Options:
    """The defaults are the specification's."""

    unit: str = "ghz"
    parameter: str = "s"
    format: str = "ma"
    reference: tuple[complex, ...] = (50,)


@dataclass(frozen=True)
class Header:
    """`order` is that of a two-port's columns, and `points` the announced count."""

    options: Options
    ports: int
    reference: tuple[complex, ...]
    version: int = 1
    order: str = "21_12"
    matrix: str = "full"
    points: int | None = None

    @property
    def numbers_per_point(self) -> int:
        return 1 + self.ports * (2 * self.ports if self.matrix == "full" else self.ports + 1)


def parse_options(line: str) -> Options | None:
    """The words may come in any order. None if the line has not one of them, and so is a title."""
    text = re.sub(r"(?<![a-z])r\s*=?\s*(?=[\d(+.-])", "r ", line.lstrip("#").lower())
    words = re.sub(r"ohms?|ω|;|(?<!\d),|,(?!\d)", " ", text).split()
    if words and not any(word in _OPTIONS or word == "r" for word in words):
        return None
    stated: dict[str, str] = {}
    reference: list[str] | None = None
    for word in words:
        if word in _OPTIONS:
            if (earlier := stated.setdefault(_OPTIONS[word], word)) != word:
                raise InputError(f"the option line has both '{earlier}' and '{word}'. Keep one.")
        elif word == "r" and reference is None:
            reference = []
        elif reference is not None and not word[0].isalpha():
            reference.append(word)
        else:
            raise InputError(f"{word!r:.30} has no meaning in the option line. Write it like {_EXAMPLE}.")
    # With nothing after R, the ports' impedances have to follow in comments.
    return Options(**stated, reference=_resistances(["50"] if reference is None else reference))


def parse_keyword(line: str) -> tuple[str, list[str]]:
    written, _, arguments = line[1:].lower().partition("]")
    if (keyword := " ".join(written.replace("_", " ").split())) not in KEYWORDS:
        raise InputError(
            f"[{written:.40}] is no keyword that vnalab reads. {did_you_mean(keyword, KEYWORDS)}"
        )
    return keyword, arguments.replace(";", " ").split()


def header_of(name: str, options: Options | None, keywords: dict[str, list[str]]) -> Header:
    if options is None:
        raise InputError(
            f"has no option line before its numbers, so their units are unknown. Add one, such as {_EXAMPLE}."
        )
    if keywords and "version" not in keywords:
        raise InputError("has the keywords of Touchstone 2, but no version. Start it with [Version] 2.0.")
    version = int(_choice(keywords, "version", "1.0", "1.1", "2", "2.0", "2.1")[0])
    ports = _ports(name, keywords)
    if options.parameter in "gh" and ports != 2:
        raise InputError("G- and H-parameters need two ports. Correct the option line.")
    reference = _resistances(keywords["reference"]) if "reference" in keywords else options.reference
    if len(reference) not in (0, 1, ports):
        raise InputError(
            f"states {len(reference)} reference resistances for {ports} port(s). Give one for each."
        )
    if keywords.get("mixed-mode order", []) not in ([], [f"s{port + 1}" for port in range(ports)]):
        raise InputError(
            "holds mixed-mode or reordered parameters. Save it again single-ended, in port order."
        )
    matrix = _choice(keywords, "matrix format", "full", "lower", "upper")
    if (version, ports, matrix) == (2, 2, "full") and "two-port data order" not in keywords:
        raise InputError(
            "does not say whether S21 or S12 comes first. Add [Two-Port Data Order] 21_12, or 12_21."
        )
    order = _choice(keywords, "two-port data order", "21_12", "12_21")
    return Header(
        options, ports, reference, version, order, matrix, _count(keywords, "number of frequencies")
    )


def _ports(name: str, keywords: dict[str, list[str]]) -> int:
    ports = _count(keywords, "number of ports")
    # Notepad adds .txt.
    if ports is None and (ending := re.search(r"(?i)\.[ghsyz]([0-9]{1,9})p(\.txt)?$", name)):
        ports = int(ending[1])
    if not ports:
        remedy = "State [Number of Ports]." if keywords else "End its name in .s1p, .s2p and so on."
        raise InputError(f"does not say how many ports it has. {remedy}")
    if ports > MAX_PORTS:
        raise InputError(
            f"has {ports} ports, and the limit is {MAX_PORTS}. Save only the ports that you need."
        )
    return ports


def _choice(keywords: dict[str, list[str]], keyword: str, default: str, *others: str) -> str:
    word = " ".join(keywords.get(keyword, [default]))
    if word not in (default, *others):
        known = ", ".join((default, *others))
        raise InputError(
            f"[{keyword.title()}] {word:.30} is not one that vnalab reads. Save it as one of: {known}."
        )
    return word


def _count(keywords: dict[str, list[str]], keyword: str) -> int | None:
    if keyword not in keywords:
        return None
    if not re.fullmatch(r"[0-9]{1,9}", word := " ".join(keywords[keyword])):
        raise InputError(f"[{keyword.title()}] {word:.30} is no whole number. Correct it.")
    return int(word)


def _resistances(words: list[str]) -> tuple[complex, ...]:
    values = []
    for word in words:
        try:
            values.append(complex(word.replace(",", ".")))
        except ValueError:
            values.append(cmath.nan)
        if not cmath.isfinite(values[-1]):
            raise InputError(f"the reference resistance {word!r:.30} is not a number. Correct it.")
    return tuple(values)
