"""The calibration methods. Each works on whole sweeps."""
