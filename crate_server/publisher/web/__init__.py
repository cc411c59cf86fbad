"""The publisher over HTTP: the WSGI middleware, the static server and the webmaster's pages."""
