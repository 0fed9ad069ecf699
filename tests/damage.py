"""Hypothesis strategies that damage a good sample. Random bytes alone never get past a parser's first check."""

from hypothesis import strategies as st

_TROUBLE = [
    *"\0\n\r\t #![]{}\"'\\,;:=.+-e0",
    "+-",
    "nan",
    "inf",
    "1e999",
    "9" * 400,
    "9" * 5000,
    "µ",
    "٣",
    "²",
]
JUNK = st.sampled_from([text.encode() for text in _TROUBLE]) | st.binary(max_size=6)


@st.composite
def damaged(draw, *samples):
    content = draw(st.sampled_from(samples))
    content = content.encode() if isinstance(content, str) else content
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(content)))
        content = content[:at] + draw(JUNK) + content[at + draw(st.sampled_from([0, 1, 2, 9])) :]
    return content
