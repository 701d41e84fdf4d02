"""What the verbs do with files: fusing, batches, video, scoring and comparing."""
