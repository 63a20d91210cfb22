"""Stations in the field: the broker, the collector and updates."""
