"""Uncertainty: how the variations of the standards and the analyzer's noise carry through to a device."""
