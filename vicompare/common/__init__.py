"""What every layer uses: errors, names, Stan's text, progress, processes and storage."""
