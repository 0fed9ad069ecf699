"""Instrument drivers. None has run against hardware; docs/instruments.md says what each rests on."""
