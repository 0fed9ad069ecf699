import os
import socket
import subprocess
import sys
import uuid

import pytest

import vnalab
from vnalab.drivers.addresses import names_for
from vnalab.workflows.connecting import holding

SAME = [
    ["TCPIP0::192.0.2.10::5025::SOCKET", "TCPIP::192.0.2.10::INSTR", "TCPIP1::VNA.example::hislip0::INSTR"],
    ["TCPIP0::192.0.2.10::35555::SOCKET", "socket://vna.example:35555", " tcpip::192.0.2.10::35555::SOCKET"],
    ["TCPIP0::192.0.2.10::gpib0,16::INSTR", "TCPIP::192.0.2.10::GPIB0,16"],
    ["TCPIP0::192.0.2.10::gpib0,17::INSTR"],
    ["GPIB0::16::INSTR", "GPIB::16", "gpib0::16::instr"],
    ["COM3", "com3", r"\\.\COM3", "ASRL3::INSTR"],
    ["COM4"],
    ["USB0::0x0957::0x0118::MY123::INSTR", "USB::2391::280::MY123::0::INSTR"],
]


def test_the_spellings_of_one_address_and_no_others_share_a_name(monkeypatch):
    monkeypatch.setattr(socket, "getaddrinfo", lambda host, port: [(0, 0, 0, "", ("192.0.2.10", 0))])
    for group in SAME:
        for address in group:
            sharing = [
                other for others in SAME for other in others if {*names_for(other)} & {*names_for(address)}
            ]
            assert sharing == group


@pytest.mark.skipif(sys.platform == "win32", reason="no device files")
def test_a_link_to_a_device_file(tmp_path):
    (tmp_path / "by-id").symlink_to(tmp_path / "ttyUSB0")
    with holding(str(tmp_path / "ttyUSB0")), pytest.raises(vnalab.InstrumentError, match="in use"):  # noqa: SIM117
        with holding(str(tmp_path / "by-id")):
            pass


TRY_AS_ANOTHER = """
import os, sys, vnalab
from vnalab.workflows.connecting import holding
with holding(sys.argv[1] + "-warm-up"):
    pass
if hasattr(os, "getuid") and os.getuid() == 0:
    os.setuid(65534)
try:
    with holding(sys.argv[1]):
        print("free")
except vnalab.InstrumentError:
    print("in use")
"""


def test_another_temp_folder_and_where_possible_another_user(tmp_path):
    address = f"stage-{uuid.uuid4()}"

    def another_login():
        environment = os.environ | dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(tmp_path))
        return subprocess.check_output(
            [sys.executable, "-c", TRY_AS_ANOTHER, address], env=environment, text=True
        )

    with holding(address):
        assert another_login() == "in use\n"
    assert another_login() == "free\n"
