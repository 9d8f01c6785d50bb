"""The bench file and the files that it names, and the way from them to instruments."""
