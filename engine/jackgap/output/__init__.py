"""Present results as text, tables, figures and web pages.

`pages` turns a result into a `Page`, which holds what is to be said. `text` and `html` lay that
out. `display` does so for a result's own methods, and `report` for an output folder.
"""
