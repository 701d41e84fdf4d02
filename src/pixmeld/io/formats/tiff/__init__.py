"""TIFF and BigTIFF: read by window through tifffile's codecs, and written piece by piece."""
