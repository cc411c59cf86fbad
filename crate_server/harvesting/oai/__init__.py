"""The OAI-PMH harvester."""
