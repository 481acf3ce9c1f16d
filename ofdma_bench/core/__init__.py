"""What the other folders share: documents, output paths, digests, `KEY=VALUE` and progress."""
