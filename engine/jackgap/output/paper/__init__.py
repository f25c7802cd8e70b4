"""The tables and figures of Partani, Morton and Popova (2006), for `reproduce`."""
