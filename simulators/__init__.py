"""A simulated bench: its physics, and servers that speak each instrument's protocol."""
