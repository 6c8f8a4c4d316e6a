"""What follows from fits: intervals, derivatives, decompositions, tests and rankings."""
