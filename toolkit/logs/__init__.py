"""Reads logs of measurements, and writes tables of bounds.

A file becomes rows of cells (`delimited` over `lines`, or `sheets`), under a header that
`header` finds and `columns` matches. `assembly` turns the cells into `numbers` and `dates`, and
`clock` puts each row on its step. `reader` drives all that, and `frames` joins it at the columns.
A new layout gets a general rule here, never a branch for one program's files.
"""
