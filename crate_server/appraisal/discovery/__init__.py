"""Finding other sites worth collecting, from the links in the hub's packages. Nothing here makes a request."""
