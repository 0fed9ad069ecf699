VERSION = "0.1.0"

# The serial number by which a simulated instrument makes itself known.
SIMULATED_SERIAL = "SIMULATED"
