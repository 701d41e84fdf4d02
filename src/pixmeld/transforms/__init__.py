"""Multiscale transforms, for those who build their own methods."""
