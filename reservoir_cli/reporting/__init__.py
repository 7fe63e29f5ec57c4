"""Tables, comparisons and exports."""
