"""NUTS on the compiled density."""
