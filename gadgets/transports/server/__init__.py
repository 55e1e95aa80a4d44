"""`serve`: the TCP server, and what it lets its clients ask for."""
