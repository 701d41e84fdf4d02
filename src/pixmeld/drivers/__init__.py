"""Whole images, tiles, batches and video: thin drivers over a method's plan."""
