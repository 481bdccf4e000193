"""What every layer uses: errors, names, progress, processes and storage."""
