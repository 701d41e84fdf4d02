"""Fusion that weights each source by the entropy of its local structure."""

from pixmeld.methods.published.entropy.published import InterbandEntropy, IntrabandEntropy

__all__ = ["InterbandEntropy", "IntrabandEntropy"]
