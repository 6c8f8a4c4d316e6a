"""From a tidy frame to the arrays that the engine takes."""
