"""Raw tag reads to histories."""
