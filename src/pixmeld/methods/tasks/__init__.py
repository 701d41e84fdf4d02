"""Task methods: our best answer for a kind of scene. Their results may improve."""
