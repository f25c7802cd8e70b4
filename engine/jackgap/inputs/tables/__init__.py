"""Tables as people save them: from bytes to cells, numbers, dates and blocks of rows."""
