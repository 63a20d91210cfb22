"""Holding each hour against the station's own history."""
