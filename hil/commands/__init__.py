"""A module a group of commands. Each imports late, so that `--help` is quick."""
