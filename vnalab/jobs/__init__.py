"""Measured standards, live or recorded, on their way to a solver."""
