"""The generated C on other compilers and processors: its bits, its memory and its work."""
