"""One module for each command, found by name: `price.py` defines `price`.

A command takes groups of options from `cli._options` and returns an `Output`. It imports JAX,
NumPy and the library inside its function, so that help is quick. JAX is set up before it runs,
unless its module sets `NEEDS_JAX = False`.
"""
