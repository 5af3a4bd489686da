"""Bytes to a table of cells, and back: delimited text, Excel, SAS and SPSS."""
