"""The data that go into an observer and come out of it, and their tables."""
