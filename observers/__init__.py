"""What the step should be: rows, their design and certificate, and running the result."""
