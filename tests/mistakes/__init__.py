"""What operators get wrong, and what breaks. Each case says how vnalab must take it, and most follow its advice.

The tests and benchmarks/probe_safety.py run them, and also require that no probe is harmed and no die misfiled.
"""

from tests.mistakes import hardware, operators
from tests.mistakes.cases import ALL, CASES

__all__ = ["ALL", "CASES", "hardware", "operators"]
