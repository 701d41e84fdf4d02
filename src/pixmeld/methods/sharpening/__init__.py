"""What the pansharpening methods share: the bands on their grids, and the plan."""
