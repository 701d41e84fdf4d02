"""What the studio's page and the report share: pan, zoom and wipe, and the colours."""
