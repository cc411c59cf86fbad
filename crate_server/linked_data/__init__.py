"""Packages as RDF, queries over them, and rules that find ambiguous metadata."""
