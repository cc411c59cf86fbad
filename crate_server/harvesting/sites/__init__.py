"""Harvesting and crawling a list of sites, each when it is due."""
