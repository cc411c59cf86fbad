"""Curating a collection: entities, series, discovery, alerts and search. All of it is optional."""
