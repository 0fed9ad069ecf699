"""The list of cases, each with the probers that it runs on."""

GRBL, STATIONS = ("grbl",), ("sentio", "velox")
CONTROLLERS = ("grbl", "grblhal", "fluidnc")
ALL = (*GRBL, *STATIONS)
CASES = []


def on(*probers):
    def register(case):
        CASES.extend((case, prober) for prober in probers)
        return case

    return register
