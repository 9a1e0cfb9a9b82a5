"""Models from other libraries, turned into the arguments of `Plant`."""
