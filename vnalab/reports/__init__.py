"""Calibrations and maps as pages. The HTML report and the console show the same blocks."""
