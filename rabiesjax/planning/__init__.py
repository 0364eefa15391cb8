"""From a fitted model to a costed campaign."""
