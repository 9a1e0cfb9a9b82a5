"""The step program, and its linking into the kernel text and tables that back ends print."""
