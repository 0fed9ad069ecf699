"""What decides whether a calibration can be trusted."""
