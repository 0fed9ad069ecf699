"""The bench file, what an instrument must do, and the rules that keep the probes whole."""
