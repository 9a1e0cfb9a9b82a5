"""What the step should be: relations, their design and certificate, and running the result."""
