"""What the time of a table's row can mark."""

TIME_LABELS = {"instant": 0.0, "start": 0.5, "middle": 0.0, "end": -0.5}
"""With how many steps from there the row's middle is."""
