"""The bundled policies. They use only the public API of otbridge."""
