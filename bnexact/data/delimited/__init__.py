"""Text that declares no types: its rows, its headings, and what each cell means."""
