import libvna.cal
import numpy as np
import pytest
import skrf
from hypothesis import given, strategies as st

import vnalab
from tests.synthetic import network
from tests.synthetic_multiport import FIVE, THREE, MultiportSetup, placement


@pytest.mark.parametrize("points", [1, 30, 2001])
@pytest.mark.parametrize(
    ("method", "groups", "placements", "rank"),
    [
        ("non-leaky", [], THREE, 15),
        ("half-leaky", [[1, 2], [3, 4]], THREE, 31),
        ("full-leaky", [[1, 2, 3, 4]], FIVE, 63),
    ],
)
def test_returns_a_non_reciprocal_four_port(method, groups, placements, rank, points):
    setup = MultiportSetup(groups, points=points)
    calibration = setup.solve(method, placements)
    assert setup.error(calibration) < 1e-9
    assert (calibration.verdict, calibration.report()["rank"]) == ("pass", rank)


@given(seed=st.integers(0, 2**32), groups=st.sampled_from([[[1, 3], [2, 4]], [[1, 2, 4]], [[2, 3]]]))
def test_any_grouping(seed, groups):
    setup = MultiportSetup(groups, points=3, seed=seed)
    assert setup.error(setup.solve("half-leaky", FIVE, leaky_groups=groups)) < 1e-9


def test_ideal_standards_and_a_perfect_analyzer():
    setup = MultiportSetup([], perfect=True)
    ideal = {name: placement(*layout, thru={"type": "line"}) for name, layout in THREE.layouts.items()}
    assert setup.error(setup.solve("half-leaky", ideal)) < 1e-9


def test_standards_from_n_port_files_and_the_error_network_out(tmp_path):
    setup = MultiportSetup([[1, 2], [3, 4]])
    known = [network(setup.f, setup.random_matrix(0.3)) for _ in range(4)]
    standards = {f"file{n}": {"measured": setup.raw(s.s), "definition": s} for n, s in enumerate(known)}
    calibration = vnalab.solve("half-leaky", standards, switch_terms=setup.switch_terms)
    assert setup.error(calibration) < 1e-9
    calibration.save(tmp_path / "a.vcal")
    assert setup.error(vnalab.load_calibration(tmp_path / "a.vcal")) < 1e-9
    fixture = skrf.Network()
    fixture.read_touchstone(vnalab.export(tmp_path / "a.vcal", tmp_path) / "error_network.s8p")
    through_fixture = skrf.network.connect(fixture, 4, network(setup.f, setup.device), 0, 4)
    np.testing.assert_allclose(through_fixture.s, setup.switch_corrected(setup.device), atol=1e-9)


def test_says_what_to_add():
    setup = MultiportSetup([[1, 2], [3, 4]])
    with pytest.raises(vnalab.InputError, match=r"of 31 unknowns determined\. Add a thru [12]-[34] with"):
        setup.solve("half-leaky", dict(list(THREE.items())[:2]))
    with pytest.raises(vnalab.InputError, match="of 63 unknowns"):
        setup.solve("full-leaky", THREE)


def test_full_leaky_agrees_with_libvna():
    setup = MultiportSetup([[1, 2, 3, 4]], points=11)
    calset = libvna.cal.Calset()
    solver = libvna.cal.Solver(calset, libvna.cal.CalType.T16, 4, 4, setup.f)
    for table in FIVE.values():
        s = setup.truth(table)
        known = [
            [libvna.cal.VectorParameter(calset, setup.f, s[:, i, j]) for j in range(4)] for i in range(4)
        ]
        solver.add_mapped_matrix(setup.switch_corrected(s), known)
    solver.solve()
    theirs = calset.calibrations[solver.add_to_calset("a")].apply(None, setup.switch_corrected(setup.device))
    ours = setup.solve("full-leaky", FIVE).apply(setup.raw(setup.device))
    assert np.abs(ours.s - np.array(theirs.data_array)).max() < 1e-9


@pytest.mark.filterwarnings("ignore")
def test_two_ports_agree_with_scikit_rf_s_sixteen_terms():
    setup = MultiportSetup([[1, 2]], ports=2)
    pairs = [[[0, 1], [1, 0]], *(np.diag(pair) for pair in ([0, 0], [-1, -1], [1, 1], [1, 0], [0, -1]))]
    known = [network(setup.f, np.tile(np.array(s, complex), (len(setup.f), 1, 1))) for s in pairs]
    raw = [network(setup.f, setup.switch_corrected(s.s)) for s in known]
    ours = vnalab.solve(
        "full-leaky",
        {str(n): {"measured": m, "definition": s} for n, (m, s) in enumerate(zip(raw, known, strict=True))},
    )
    device = network(setup.f, setup.switch_corrected(setup.device))
    assert (
        np.abs(ours.apply(device).s - skrf.calibration.SixteenTerm(raw, known).apply_cal(device).s).max()
        < 1e-9
    )


@pytest.mark.parametrize(
    ("connections", "words"),
    [
        ([{"ports": [1, 3], "type": "line"}, {"ports": [4], "type": "short"}], "exactly once"),
        ([{"ports": [1, 2, 3], "type": "line"}], "has 2 ports"),
        ([{"type": "line"}], "needs its ports"),
    ],
)
def test_bad_connections(connections, words):
    with pytest.raises(vnalab.InputError, match=words):
        vnalab.solve("half-leaky", {"a": {"connections": connections}})
