"""From inputs to a `Stack`, and from a `Stack` and a method to a `Result`."""
