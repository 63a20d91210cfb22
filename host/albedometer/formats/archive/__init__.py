"""The collector's SQLite archive."""
