"""A station's logs, read into raw records."""
