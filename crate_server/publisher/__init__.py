"""All that a webmaster runs: what is public (site), the protocol (oai) and HTTP (web)."""
