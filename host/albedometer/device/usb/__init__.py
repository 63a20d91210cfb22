"""A board on USB: flashing it and fetching its log."""
