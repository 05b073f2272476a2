"""Scoring: episodes, metrics, reports and studies."""
