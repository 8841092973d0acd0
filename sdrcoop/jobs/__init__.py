"""The jobs that users start, one module each."""
