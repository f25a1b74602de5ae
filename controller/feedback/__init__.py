"""The slot loop, and its estimates of capacity and demand."""
