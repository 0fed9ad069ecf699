"""benchmarks/instrument_faults.py does the same at every single message."""

import pytest

from tests.faults import ANALYZER_FAULTS, PROBER_FAULTS, message_counts, survive


def steps(messages, count):
    return [messages * step // count for step in range(count)]


@pytest.mark.parametrize("fault", ANALYZER_FAULTS)
@pytest.mark.parametrize(("vna", "transport"), [("pna-x", "socket"), ("zva", "vxi11"), ("znb", "hislip")])
def test_analyzer_faults(start_bench, vna, transport, fault):
    bench = start_bench(vna=vna, transport=transport, prober="velox")
    total = message_counts(bench)["vna"]
    # The set-up is most of the messages; the three touchdowns and the clean-up are the last ones.
    outcomes = [
        survive(bench, "vna", fault, after)
        for after in (0, total // 3, *(total - n for n in (72, 53, 38, 19, 4)))
    ]
    assert "retried" in outcomes


@pytest.mark.parametrize("fault", PROBER_FAULTS)
@pytest.mark.parametrize("prober", ["grbl", "sentio", "velox"])
def test_prober_faults(start_bench, prober, fault):
    bench = start_bench(prober=prober)
    outcomes = [survive(bench, "prober", fault, after) for after in steps(message_counts(bench)["prober"], 5)]
    assert "resumed" in outcomes
