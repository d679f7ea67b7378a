"""Work that spans many normal forms."""
