"""The papers' experiments. Each module with a plain name has a `main()`, and a page in the docs."""
