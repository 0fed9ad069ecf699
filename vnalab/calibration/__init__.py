"""A solved calibration, its verdict and its file format."""
