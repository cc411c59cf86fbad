"""One module for each group of pages. A view takes a Visit and the parts of its address."""
