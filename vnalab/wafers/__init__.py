"""Wafer maps: which dies, where they lie, in what order, and what to make of their measurements."""
