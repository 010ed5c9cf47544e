"""Tables of sets, written out without an object for each set."""
