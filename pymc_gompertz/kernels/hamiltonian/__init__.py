"""NUTS on any model whose counts have a process in their log mean."""
