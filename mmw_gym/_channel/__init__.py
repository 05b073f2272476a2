"""Channels as data: traces, the synthetic model and replay."""
