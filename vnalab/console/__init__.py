"""The operator's console: a local web page over the same workflows and events as the terminal."""
