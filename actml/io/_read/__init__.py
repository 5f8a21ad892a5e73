"""Read tables as people save them.

A `Source` finds the table in a file and hands over its cells as they are written, in batches.
A `ColumnReader` then says what one column's cells mean.
"""
