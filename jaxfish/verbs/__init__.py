"""The verbs, each in a folder of its own. `docs/architecture.md` says how to add one.

A folder's `__init__.py` declares the verb, and imports nothing heavy until the verb is called.
"""
