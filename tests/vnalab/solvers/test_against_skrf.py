import numpy as np
import pytest
import skrf
from skrf import calibration as theirs

import vnalab
from tests.synthetic import Setup, job_for, network, trl_standards, two_port

pytestmark = pytest.mark.filterwarnings("ignore")


def difference(setup, ours, peer):
    raw = setup.raw(setup.device)
    return np.abs(ours.apply(raw).s - peer.apply_cal(raw).s).max()


def measured(standards, *names):
    return [standards[name]["measured"] for name in names]


def ideals(setup, *names):
    return [setup.pair(getattr(setup, name)) for name in names]


@pytest.mark.parametrize(("noise", "limit"), [(0, 1e-9), (1e-4, 1e-3)])
def test_eight_term_solt(noise, limit):
    setup = Setup(noise=noise)
    standards, _ = job_for(setup, "solt")
    peer = theirs.EightTerm(
        measured(standards, "short", "open", "match", "thru"),
        [*ideals(setup, "short", "open", "match"), setup.odd_line()],
        switch_terms=setup.switch_terms,
    )
    assert difference(setup, setup.solve("solt", standards), peer) < limit


@pytest.mark.parametrize("with_isolation", [False, True])
def test_twelve_term_solt_needs_no_switch_terms(with_isolation):
    setup = Setup()
    clean, leak = setup.raw, np.array([[0, 2e-3], [3e-3j, 0]]) * with_isolation
    setup.raw = lambda s: network(setup.f, clean(s).s + leak)
    standards, _ = job_for(setup, "solt")
    standards["thru"] = setup.standard(setup.line(1e-3, 44), definition=setup.line(1e-3, 44))
    isolation = {"isolation": setup.standard(setup.match)} if with_isolation else {}
    ours = vnalab.solve("solt", standards | isolation)
    peer = theirs.SOLT(
        measured(standards, "short", "open", "match", "thru"),
        [*ideals(setup, "short", "open", "match"), setup.line(1e-3, 44)],
        isolation=isolation["isolation"]["measured"] if with_isolation else None,
    )
    assert setup.error(ours) < 1e-9
    assert difference(setup, ours, peer) < 1e-9
    assert difference(setup, ours, ours.to_skrf()) < 1e-9


def test_solr():
    setup = Setup()
    standards, _ = job_for(setup, "solr")
    peer = theirs.UnknownThru(
        measured(standards, "short", "open", "match", "network"),
        [*ideals(setup, "short", "open", "match"), setup.odd_line(True)],
        switch_terms=setup.switch_terms,
    )
    assert difference(setup, setup.solve("solr", standards), peer) < 1e-9


@pytest.mark.parametrize(
    ("method", "loads"), [("lrm", ["reflect", "match"]), ("lrrm", ["short", "open", "match"])]
)
def test_lrm_and_lrrm(method, loads):
    setup = Setup()
    standards, _ = job_for(setup, method)
    line = setup.line(100e-6)
    standards["line"] = setup.standard(line, definition=line)
    known = [line, *ideals(setup, *(name.replace("reflect", "short") for name in loads))]
    peer = getattr(theirs, method.upper())(
        measured(standards, "line", *loads), known, switch_terms=setup.switch_terms
    )
    assert difference(setup, setup.solve(method, standards), peer) < 1e-8


@pytest.mark.parametrize(("noise", "limit"), [(0, 1e-9), (1e-4, 2e-3)])
def test_multiline_trl(noise, limit):
    setup, lengths = Setup(np.linspace(5e9, 110e9, 43), noise=noise), [0.25e-3, 0.7e-3, 1.6e-3, 5e-3]
    standards = trl_standards(setup, lengths)
    peer = theirs.TUGMultilineTRL(
        measured(standards, "thru", "line1", "line2", "line3", "line4"),
        [0, *lengths],
        er_est=5.3,
        reflect_meas=measured(standards, "reflect"),
        reflect_est=[-1],
        switch_terms=setup.switch_terms,
    )
    assert difference(setup, setup.solve("multiline-trl", standards), peer) < limit


@pytest.mark.parametrize("terms", [8, 12])
def test_error_terms_go_out_to_scikit_rf(terms):
    setup = Setup()
    ours = setup.solve("srm")
    assert difference(setup, ours, ours.to_skrf(terms)) < 1e-9


def test_exported_error_boxes_de_embed(tmp_path):
    setup = Setup()
    setup.solve("lrm").save(tmp_path / "a.vcal")
    vnalab.export(tmp_path / "a.vcal", tmp_path)
    left, right = skrf.Network(), skrf.Network()
    left.read_touchstone(tmp_path / "error_box_port1.s2p")
    right.read_touchstone(tmp_path / "error_box_port2.s2p")
    device = two_port(setup.f, 0.1, 0.3, 2j, -0.2)
    assert (
        np.abs((left.inv ** setup.switch_corrected(device) ** right.flipped().inv).s - device.s).max() < 1e-9
    )
