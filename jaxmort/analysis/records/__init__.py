"""Individual lives as deaths and exposure by age."""
