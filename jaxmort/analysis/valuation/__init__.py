"""The value of a book of members, with its risks."""
