"""Publishers' layouts. Each reader returns None for a table that is not its own."""
