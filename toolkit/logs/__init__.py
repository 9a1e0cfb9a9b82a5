"""Reads logs of measurements, and writes tables of bounds.

A source becomes `blocks` of columns, which `columns` matches to the plant. Text and workbooks go
there by `delimited` or `sheets`, `header` and `rows`; tables in memory, `parquet` and `matfiles` by
`tables`. `rising` looks for stamps under other headers, `assembly` reads the cells with `values/`,
and `steps` takes the samples through `timing/` to chunks. `reader` and `frames` are the entries.
A new layout gets a general rule here, never a branch for one program's files.
"""
