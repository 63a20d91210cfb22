"""What is wrong with a station, in plain words, from its results."""
