"""What would Pumpwise have saved? Policies are run on one simulated plant and demand."""
