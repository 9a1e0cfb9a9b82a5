"""What a design proves and assumes, in words."""
