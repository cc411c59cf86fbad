"""Sources of CRATEs for a hub: the OAI-PMH harvester, the crawler, and running them for many sites."""
