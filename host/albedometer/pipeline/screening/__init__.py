"""Which records can be trusted."""
