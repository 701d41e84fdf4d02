"""Fusion that keeps a noisy, speckled or failed sensor from spoiling the picture."""

from pixmeld.methods.tasks.noisy.method import Noisy

__all__ = ["Noisy"]
