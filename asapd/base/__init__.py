"""What every row uses: chunks and arrays, clocks, errors, logs and text."""
