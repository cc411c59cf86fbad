"""One module for each group of pages. A view takes a RequestContext and the variables of its route."""
