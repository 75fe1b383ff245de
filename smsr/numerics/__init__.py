"""Array tools that know nothing of fisheries: derivatives, roots and parameter scales."""
