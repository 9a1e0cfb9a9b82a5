"""What the plant is: exact expressions, their enclosures, and the lifted linear form."""
