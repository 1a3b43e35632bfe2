"""Phase diagrams, their special points, and how those move with size."""
