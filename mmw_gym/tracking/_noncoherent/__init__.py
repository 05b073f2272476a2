"""The tracker for radios with no phase. docs/noncoherent.md states the method."""
