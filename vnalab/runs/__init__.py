"""Runs on disk: every touchdown's raw waves, with the files that the run was made from."""
