"""How messages travel: addresses, sockets, the listener, the command client and recordings."""
