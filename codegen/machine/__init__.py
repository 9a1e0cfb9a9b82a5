"""The general kernels in machine code, which run any plant without compiling it."""
