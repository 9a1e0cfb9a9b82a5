"""How a step is printed: the step program, its back ends and the cache."""
