"""Equilibria are drawn as a scan is."""

from jaxfish.verbs.scan.plot import PICTURE

__all__ = ["PICTURE"]
