"""What all else uses: errors, array types, files, settings tables, seeds and standards."""
