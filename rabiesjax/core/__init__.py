"""Models, solving and batching. Importing this package alone does not import JAX."""
