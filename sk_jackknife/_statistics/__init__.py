"""The statistics that the package defines: what each one is, on one sample."""
