"""The numerical results of Partani, Morton and Popova (2006), made again."""
