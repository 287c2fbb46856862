"""What every stage uses: errors, numerics, the record of replicates, and storage."""
