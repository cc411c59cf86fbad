"""The OAI-PMH provider: arguments, verbs, resumption tokens and metadata formats."""
