"""The parts of an observer's step, one to a file. `order.py` lists them."""
