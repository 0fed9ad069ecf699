"""Raw waves, frequency grids, error models and Touchstone files."""
