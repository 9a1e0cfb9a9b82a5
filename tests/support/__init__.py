"""What several test files share: plants, oracles, and ways to run an observer."""
