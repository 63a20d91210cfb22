"""Talking to boards and stations."""
