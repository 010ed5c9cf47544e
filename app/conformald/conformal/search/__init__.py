"""Where to solve, and solving. A fault here can make a set slow or wide, but not false."""
