"""Study files, the catalogue, saved fits and batches."""
