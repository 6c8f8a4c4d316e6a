"""Laws that relate mortality to a standard's, and Hannerz's, which serve as standards."""
