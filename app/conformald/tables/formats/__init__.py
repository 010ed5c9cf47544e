"""One reader for each file format. Each yields a `RawTable`, and is imported on first use."""
