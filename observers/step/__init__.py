"""What a step is written with: an instance's memory, its history, and the stage in progress."""
