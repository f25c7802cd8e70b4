"""Generic table reading: from a file's bytes to cells, numbers, dates and blocks of data rows."""
