"""The control that maximises discounted rent over an infinite horizon."""
