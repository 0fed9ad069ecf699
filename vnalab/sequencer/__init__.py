"""Walks a chuck or an operator through a sequence of placements."""
