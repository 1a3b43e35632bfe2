"""The method `ramp`: one chain that follows a path of μ."""
