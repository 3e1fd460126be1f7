"""The shells that feed the engine from sockets and files."""
