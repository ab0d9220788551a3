"""One tolerant table reader and one atomic writer."""
