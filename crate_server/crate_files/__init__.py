"""CRATEs in files: packing, unpacking, and reading OAI-PMH responses."""
