"""Whatever an instrument answers, only our own errors come out of its driver."""

import contextlib
import math
import re

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import vnalab
from tests.damage import damaged
from vnalab.bench.settings import ProberSettings, Site
from vnalab.drivers.grbl import GrblStage
from vnalab.drivers.links import LinkTimeout
from vnalab.drivers.scpi import Scpi
from vnalab.drivers.sentio import Sentio
from vnalab.drivers.velox import Velox

SETTINGS = ProberSettings.model_validate(
    {"driver": "any", "travel": dict.fromkeys("xyz", ("-9 mm", "-1 mm")), "signs": {"x": 1, "y": 1, "z": 1}}
)


class Scripted:
    """A link that has all its replies from the start, and never waits."""

    name = "TCPIP0::scripted::SOCKET"

    def __init__(self, replies):
        self.replies = replies

    def write(self, data):
        pass

    def reopen(self):
        pass

    def read_line(self, timeout):
        return self.read_exactly(self.replies.find(b"\n") + 1 or math.inf, timeout)

    def read_exactly(self, count, timeout):
        if count > len(self.replies):
            raise LinkTimeout("No answer.")
        data, self.replies = self.replies[:count], self.replies[count:]
        return data


def grbl(link):
    stage = GrblStage(link, SETTINGS)
    stage.connect()
    stage.check_settings()
    first = stage.position()
    stage.move_z(-2e-3)
    return [stage.resolution, *first, *stage.position()]


def station(driver, site):
    def talk(link):
        prober = driver(link, SETTINGS)
        position = prober.position()
        return [*position, prober.heights(Site(station_site=site)).separation]

    return talk


GRBL_SETTINGS = "$22=1\n$23=4\n" + "".join(
    f"${n}{axis}=200.000\n" for n in range(10, 14) for axis in range(3)
)
CONVERSATIONS = {
    "number": (lambda link: [Scpi(link, 1).number("A?")], "+1.50000000000E+009\n"),
    "block": (lambda link: [len(Scpi(link, 1).complexes("A?"))], b"#216" + np.ones(2).tobytes() + b"\n"),
    "catalogue": (lambda link: [len(Scpi(link, 1).strings("A?"))], '"a,S11,b,S21"\n'),
    "errors": (lambda link: [len(Scpi(link, 1).errors())], '-113,"Undefined;A\n"\n+0,"No error"\n'),
    "grbl": (
        grbl,
        f"Grbl 1.1h ['$' for help]\n{GRBL_SETTINGS}ok\nerror:3\n<Idle|MPos:-1.000,-2.000,-3.000|FS:0,0>\nok\nok\n"
        "<Idle|WPos:0.000,0.000,1.000|WCO:-1.000,-2.000,-3.000>\n",
    ),
    "sentio": (
        station(Sentio, "wafer"),
        "0,0,Version: 24.0.1\n0,0,Wafer\n0,0,1.5,-2.5\n0,0,900\n0,0,1,1,0,0\n0,0,1000,250,20,50\n",
    ),
    "velox": (
        station(Velox, 1),
        'Rsp=1:0:\nRsp=3:0:3.4 "Kernel"\nRsp=2:0:1.5 -2.5 900\nRsp=4:0:1 1000 20 50 250\n',
    ),
}


@pytest.mark.parametrize("kind", CONVERSATIONS)
def test_only_our_own_errors_come_out_of_damaged_replies(kind):
    talk, replies = CONVERSATIONS[kind]
    replies = replies if isinstance(replies, bytes) else replies.encode()
    numbers = [match.span() for match in re.finditer(rb"[+-]?\d[\d.]*", replies)] or [(0, 0)]
    odd = st.sampled_from([b"", b"0", b"-1", b"+-1", b"nan", b"1e999", b"9" * 400, b"0." + b"0" * 320 + b"1"])
    with_an_odd_number = st.builds(
        lambda span, number: replies[: span[0]] + number + replies[span[1] :], st.sampled_from(numbers), odd
    )

    @settings(max_examples=150)
    @given(received=damaged(replies) | with_an_odd_number)
    def check(received):
        with contextlib.suppress(vnalab.VnalabError):
            assert np.isfinite(talk(Scripted(received))).all()

    assert np.isfinite(talk(Scripted(replies))).all()
    check()


@pytest.mark.parametrize("reply", [b"9.91E37\n", b"-9.9E37\n", b"nan\n", b"1,2\n"])
def test_what_stands_for_no_number_is_not_taken_for_one(reply):
    with pytest.raises(vnalab.InstrumentError, match="answered A"):
        Scpi(Scripted(reply), 1).number("A?")
