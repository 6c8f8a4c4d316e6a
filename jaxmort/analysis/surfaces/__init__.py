"""Models of a whole surface of rates by age, period and cohort, such as Lee and Carter's."""
