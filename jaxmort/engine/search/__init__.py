"""Starting values, and the rounds of descents that choose among them."""
